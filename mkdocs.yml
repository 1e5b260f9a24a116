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
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_root_heading: true
            show_source: false
            filters: ["!^_"]

nav:
  - Start here: index.md
  - A ten-minute tour: tour.md
  - How to:
      - From a download to a table: how-to/download-to-table.md
      - choosing.md
      - how-to/which-errors.md
      - how-to/port-a-script.md
  - Models:
      - linear.md
      - iv.md
      - Counts: counts.md
      - Binary outcomes: binary.md
      - Staggered DID: did.md
      - Synthetic DID: sdid.md
      - TROP: trop.md
      - PLPR: plpr.md
      - SLCF: slcf.md
      - gmm.md
      - hausman-taylor.md
      - fgls.md
      - heterogeneous.md
      - fama-macbeth.md
  - Data:
      - formula.md
      - panels.md
      - files.md
      - datasets.md
      - Larger than memory: large-panels.md
  - After the fit:
      - results.md
      - standard-errors.md
      - marginal-effects.md
      - diagnostics.md
      - unit-roots.md
      - tables.md
      - plots.md
  - Migration:
      - migration/translate.md
      - migration/r-subset.md
      - migration/r-differences.md
      - migration/plm.md
      - migration/fixest.md
      - migration/xtdml.md
      - migration/linearmodels.md
      - migration/stata.md
  - Look up:
      - reference.md
      - notation.md
      - learners.md
      - command-line.md
      - parallel.md
      - limits.md
      - performance.md
      - bibliography.md
      - changelog.md
  - Developing:
      - adding-a-model.md
      - architecture.md
