site_name: panelform
site_description: Panel-data models from one R-style formula

theme:
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [site/style.css]
exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - docs.site.typeset:Typeset
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - index.md
  - choosing.md
  - Using:
      - formula.md
      - panels.md
      - results.md
      - standard-errors.md
      - diagnostics.md
      - unit-roots.md
      - tables.md
      - plots.md
      - files.md
      - datasets.md
      - command-line.md
      - parallel.md
  - Models:
      - linear.md
      - iv.md
      - PLPR: plpr.md
      - SLCF: slcf.md
      - learners.md
      - TROP: trop.md
      - gmm.md
      - hausman-taylor.md
      - fgls.md
      - heterogeneous.md
  - Migration:
      - migration/plm.md
      - migration/xtdml.md
      - migration/fixest.md
      - migration/linearmodels.md
      - migration/stata.md
      - migration/translate.md
  - Measurements:
      - performance.md
  - Developing:
      - adding-a-model.md
      - reference.md
      - architecture.md
  - changelog.md
