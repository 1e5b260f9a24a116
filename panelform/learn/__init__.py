"""Unit folds, cross-fitting, the built-in learners and their stack.

`SuperLearner` lives in `panelform.learn.super_learner`, since it loads scikit-learn.
"""

from panelform.learn.crossfit import CrossFit, Problem, cross_fit
from panelform.learn.folds import choose_folds, draw_folds, read_folds
from panelform.learn.library import Member, read_learner
from panelform.learn.pilot import Pilot, pilot
from panelform.learn.transform import Transform
