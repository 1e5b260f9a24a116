# Writes linear_applied.json from fixest, lmtest, sandwich and plm, on linear_panel.csv.
# Run from this folder: Rscript make_linear_applied.R
suppressMessages({library(fixest); library(lmtest); library(sandwich); library(plm); library(jsonlite)})

full <- read.csv("linear_panel.csv")
full$lat <- 48 + (full$id * 37) %% 23 / 4
full$lon <- 5 + (full$id * 53) %% 19 / 3
panels <- list(balanced = full, unbalanced = full[full$unbalanced == 1, ], holed = full[full$holed == 1, ])
brief <- function(m, ...) {
  s <- suppressMessages(suppressWarnings(summary(m, ...)))
  list(coef = unname(coef(s)), se = as.vector(se(s)), p = as.vector(pvalue(s)))
}

one_panel <- function(d) {
  fits <- list(
    pooled = feols(y ~ x1 + x2, d),
    within = feols(y ~ x1 + x2 | id + t, d, weights = ~w, fixef.tol = 1e-11),
    iv = feols(y ~ x1 | id | d1 ~ z1 + z2, d)
  )
  conley <- lapply(fits, function(m) sapply(c("spherical", "triangular"), simplify = FALSE,
    function(distance) brief(m, vcov = conley(90, distance = distance))))

  slopes <- sapply(c("id[t]", "id[t] + t", "id[[t]] + t", "id + state[t]", "id[t, z3]"), simplify = FALSE,
    function(effects) {
      m <- feols(as.formula(paste("y ~ x1 + x2 |", effects)), d, weights = ~w, fixef.tol = 1e-11)
      iv <- feols(as.formula(paste("y ~ x1 |", effects, "| d1 ~ z1 + z2")), d, fixef.tol = 1e-11)
      list(iid = brief(m, vcov = "iid"), id = brief(m, vcov = ~id), state = brief(m, vcov = ~state),
           iv = brief(iv, vcov = ~id))
    })

  pooled <- lm(y ~ x1 + x2 + factor(state), d)
  periods <- t(sapply(split(d, d$t), function(part) coef(lm(y ~ x1 + x2, part))))
  by_period <- pmg(y ~ x1 + x2, transform(d, period = t, unit = id), index = c("period", "unit"))
  list(
    conley = conley,
    slopes = slopes,
    repaired = brief(feols(y ~ x1 + factor(t) | id, d), vcov = ~id + t),
    breusch_pagan = lapply(c(TRUE, FALSE), function(s) unname(bptest(pooled, studentize = s)$statistic)),
    fama_macbeth = list(
      coef = unname(coef(by_period)),
      se = unname(sqrt(diag(vcov(by_period)))),
      newey_west = unname(apply(periods, 2, function(b)
        sqrt(NeweyWest(lm(b ~ 1), lag = 2, prewhite = FALSE, adjust = TRUE))))
    )
  )
}

versions <- sapply(c("fixest", "lmtest", "sandwich", "plm"), function(p) format(packageVersion(p)))
write_json(c(lapply(panels, one_panel), list(versions = as.list(versions))), "linear_applied.json",
           digits = 11, auto_unbox = TRUE)
