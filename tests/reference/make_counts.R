# Writes counts.csv and counts.json: fixest 0.12's count and binary fits, MASS's weighted negative
# binomial and survival's conditional logit, on an unbalanced panel with holes.
# Run from this folder: Rscript make_counts.R
suppressMessages({library(fixest); library(survival); library(jsonlite)})
setFixest_notes(FALSE)
set.seed(5)
d <- expand.grid(t = 1:12, id = 1:40)[2:1]
n <- nrow(d)
effect <- rnorm(40)[d$id]
d$region <- d$id %% 8
d$g <- sample(5, n, TRUE)
d$x <- round(rnorm(n) + effect / 2, 3)
d$z <- rbinom(n, 1, 0.4)
d$pop <- round(runif(n, 1, 4), 2)
d$w <- round(runif(n, 0.5, 2), 2)
index <- 0.5 * d$x - 0.3 * d$z + effect / 2 + sin(d$t) / 3
d$y <- rnbinom(n, mu = d$pop * exp(1 + index), size = 3) * (d$id != 7)
d$yes <- rbinom(n, 1, plogis(index)) * (d$id != 7)
d$yes[d$id == 9] <- 1
d <- d[runif(n) > 0.08 & d$t > d$id %% 3, ]
write.csv(d, "counts.csv", row.names = FALSE)

vcovs <- list(classical = "iid", robust = "hetero", "~id" = ~id, "~id + t" = ~id + t,
              driscoll_kraay = DK(2) ~ t, newey_west = NW(2) ~ id + t)
cases <- list()
add <- function(model, formula, weighted, coef, se, ...) {
  cases[[length(cases) + 1]] <<- list(model = model, formula = formula, weighted = weighted,
                                      coef = I(unname(coef)), se = lapply(se, function(s) I(unname(s))), ...)
}
families <- list(poisson = poisson(), logit = binomial(), probit = binomial("probit"))
for (model in c(names(families), "negative_binomial")) {
  for (bar in c("", " | id", " | id + t", " | id + t + g", " | region[t] + g")) {
    for (weighted in c(FALSE, TRUE)) {
      is_count <- model %in% c("poisson", "negative_binomial")
      formula <- paste0(if (is_count) "y ~ x + z + offset(log(pop))" else "yes ~ x + z", bar)
      if (model != "negative_binomial") {
        fit <- feglm(as.formula(formula), d, families[[model]], weights = d$w^weighted,
                     glm.tol = 1e-12, glm.iter = 200, fixef.tol = 1e-11)
      } else if (weighted || grepl("[", bar, fixed = TRUE)) {
        next  # fenegbin takes neither
      } else {
        fit <- fenegbin(as.formula(formula), d, fixef.tol = 1e-11, deriv.tol = 1e-11,
                        opt.control = list(rel.tol = 1e-14, x.tol = 1e-12))
      }
      shown <- names(coef(fit)) != ".theta"
      # Versions differ in the factors of errors over time, and in repairing a two-way matrix.
      matrices <- Map(function(v, plain) {
        vcov(fit, vcov = v, vcov_fix = FALSE, ssc = ssc(adj = !plain, cluster.adj = !plain))
      }, vcovs, names(vcovs) %in% c("driscoll_kraay", "newey_west"))
      matrices <- Filter(function(m) min(eigen(m, TRUE)$values) > 0, matrices)
      se <- lapply(matrices, function(m) sqrt(diag(m))[names(coef(fit))[shown]])
      add(model, formula, weighted, coef(fit)[shown], se, nobs = nobs(fit),
          llf = if (is_count || !weighted) as.numeric(logLik(fit)) else NA,
          theta = if (is.null(fit$theta)) NA else unname(fit$theta))
    }
  }
}

fit <- MASS::glm.nb(y ~ x + z + offset(log(pop)) + factor(id) * t, d[d$id != 7, ], weights = w,
                    control = glm.control(1e-12, 200))
add("negative_binomial", "y ~ x + z + offset(log(pop)) | id[t]", TRUE, coef(fit)[2:3],
    setNames(list(), character()), nobs = nobs(fit), llf = fit$twologlik / 2, theta = fit$theta)

for (more in c("", " + factor(t)", " + offset(log(pop))")) {
  fit <- clogit(as.formula(paste0("yes ~ x + z + strata(id)", more)), d, eps = 1e-12, toler.chol = 1e-13)
  formula <- switch(substr(more, 4, 4), f = "yes ~ x + z | id + t", paste0("yes ~ x + z", more, " | id"))
  add("conditional", formula, FALSE, coef(fit)[1:2], list(classical = sqrt(diag(vcov(fit)))[1:2]),
      llf = fit$loglik[2], llnull = fit$loglik[1])
}
lines <- vapply(cases, toJSON, "", auto_unbox = TRUE, digits = I(10), na = "null")
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "counts.json")
