# Writes did_panel.csv and did.json, from did 2.1.2 (with DRDID 1.0.6), fixest and synthdid.
# did 2.1.2 misplaces the cohorts in the error of aggte(type = "group"); it was run with the
# one-word correction that did 2.3 has (group = glist, in compute.aggte).
# Run from this folder: Rscript make_did.R
suppressMessages({library(did); library(fixest); library(synthdid); library(jsonlite)})

set.seed(19)
n <- 96; periods <- 7
d <- expand.grid(t = 1:periods, id = 1:n)[, 2:1]
d$state <- (d$id - 1) %/% 4 + 1
d$g <- rep(c(4, 5, 7, 0), c(5, 6, 4, 9))[d$state]
d$d <- as.integer(d$g > 0 & d$t >= d$g)
d$z <- round(rnorm(n)[d$id] + 0.4 * (d$g > 0), 2)
d$x <- round(rnorm(nrow(d)), 2)
d$w <- round(runif(n, 0.5, 3), 1)[d$id]
d$kept <- as.integer(runif(nrow(d)) < 0.85 | d$t == d$g | d$t == d$g - 1)
d$y <- round(2 * rnorm(n)[d$id] + rnorm(periods)[d$t] + 0.2 * d$z * d$t + 0.5 * d$x +
             d$d * (1 + 0.5 * (d$t - d$g) + 4 / pmax(d$g, 1)) + rnorm(nrow(d)), 3)
write.csv(d, "did_panel.csv", row.names = FALSE)

# Callaway and Sant'Anna. With panel = FALSE the rows are cross-sections of the cohorts.
santanna <- function(terms = "", panel = TRUE, weights = NULL, estimation_method = "dr",
                     control_group = "never_treated", base_period = "varying", anticipation = 0) {
  fit <- att_gt("y", "t", if (panel) "id", "g", as.formula(paste("~ 1", terms)), d, panel = panel,
                weightsname = weights, est_method = estimation_method, anticipation = anticipation,
                control_group = gsub("_", "", control_group), base_period = base_period,
                bstrap = FALSE, cband = FALSE)
  by <- lapply(c("simple", "group", "dynamic", "calendar"), aggte, MP = fit)
  post <- fit$t >= fit$group
  options <- list(method = "callaway_santanna", estimation_method = estimation_method,
                  control_group = control_group, base_period = base_period,
                  anticipation = anticipation, weights = weights, ssc = "none",
                  vcov = if (panel) "cluster" else "robust")
  list(formula = paste("y ~ d", terms, if (panel) "| id + t" else "| g + t"), options = options,
       overall = cbind(sapply(by, `[[`, "overall.att"), sapply(by, `[[`, "overall.se")),
       group_time = cbind(fit$att, fit$se)[post, ],
       cohorts = cbind(by[[2]]$att.egt, by[[2]]$se.egt),
       event_study = cbind(by[[3]]$egt, by[[3]]$att.egt, by[[3]]$se.egt))
}
cases <- list(santanna(), santanna(control_group = "not_yet_treated", base_period = "universal"),
              santanna(anticipation = 1, control_group = "not_yet_treated", weights = "w"),
              santanna(panel = FALSE))
for (method in c("dr", "reg", "ipw")) {
  cases <- c(cases, list(
    santanna("+ x + z", estimation_method = method),
    santanna("+ x + z", TRUE, "w", method, "not_yet_treated", "universal", 1),
    santanna("+ x + z", FALSE, "w", method)))
}

abraham <- function(terms = "", subset = NULL, weights = NULL, vcov = "~id") {
  rows <- transform(if (is.null(subset)) d else d[d$kept == 1, ], g = ifelse(g > 0, g, 1000))
  if (is.null(weights)) rows$w <- 1
  fit <- feols(as.formula(paste("y ~ sunab(g, t)", terms, "| id + t")), rows,
               weights = ~w, vcov = as.formula(vcov))
  events <- coeftable(fit, keep = "^t::")
  list(formula = paste("y ~ d", terms, "| id + t"),
       options = list(method = "sun_abraham", subset = subset, weights = weights, vcov = vcov),
       att = aggregate(fit, "att")[1, 1:2],
       event_study = unname(cbind(as.numeric(sub("t::", "", rownames(events))), events[, 1:2])))
}
regressions <- list(abraham(), abraham("+ x", "kept == 1"),
                    abraham("+ x", "kept == 1", "w", "~state"))

# One cohort against the never treated. Frank-Wolfe runs far longer than by default.
synthetic <- function(cohort, method, estimator) {
  rows <- d[d$g %in% c(0, cohort), c("id", "t", "y", "d")]
  setup <- panel.matrices(rows)
  fit <- estimator(setup$Y, setup$N0, setup$T0, min.decrease = 1e-9, max.iter = 3e4)
  list(cohort = cohort, method = method, att = c(fit), path = c(synthdid_effect_curve(fit)),
       time_weights = attr(fit, "weights")$lambda,
       jackknife = if (method == "sdid") c(sqrt(vcov(fit, method = "jackknife"))))
}
blocks <- list(synthetic(4, "sdid", synthdid_estimate), synthetic(5, "sdid", synthdid_estimate),
               synthetic(7, "sdid", synthdid_estimate), synthetic(7, "synthetic_control", sc_estimate))

write_json(list(did = cases, sunab = regressions, synthdid = blocks), "did.json", digits = 9,
           auto_unbox = TRUE, null = "null", na = "null")
