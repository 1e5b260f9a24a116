# What scripts take from their fits.
library(plm); library(lfe); library(AER); library(estimatr); library(fixest); library(broom)
d <- firms[order(firms$wage), ]
d$twice <- 2 * d$wage
d$big <- d$capital > 1
d$size <- as.integer(d$emp > 3)
d$jobs <- round(d$emp)
d$output[c(3, 40)] <- NA
tmp_lm <- lm(log(emp) ~ wage + twice + big + output, d)
tmp_weighted <- lm(emp ~ wage + output, d, weights = capital, na.action = na.exclude)
tmp_within <- plm(emp ~ wage + output, d, index = c("firm", "year"))
tmp_random <- plm(emp ~ wage + output, d, index = c("firm", "year"), model = "random")
tmp_felm <- felm(emp ~ wage + output | firm | 0 | sector, d)
tmp_iv <- ivreg(emp ~ wage + capital | capital + sector + year, data = d)
tmp_logit <- glm(size ~ wage + output, binomial, d)
tmp_counts <- glm(jobs ~ wage, poisson, d)
tmp_robust <- lm_robust(emp ~ wage, d, clusters = firm)
tmp_x <- feols(emp ~ capital | firm | wage ~ output + year, d, cluster = ~firm)
tmp_plain <- feols(emp ~ wage + output | year, d)

by_place <- c(coef(tmp_lm)[4], summary(tmp_lm)$coefficients[4, 1], coef(tmp_x)[1], se(tmp_x)[2])
by_name <- c(coef(tmp_lm)["bigTRUE"], coef(tmp_x)[["fit_wage"]], tmp_lm$coef["(Intercept)"])
tmp_v <- vcovHC(tmp_lm, type = "HC1")
ratios <- na.omit(unname(coef(tmp_iv) / sqrt(diag(vcov(tmp_iv)))))[2]
held_error <- sqrt(diag(tmp_v))["bigTRUE"]
tmp_table <- summary(tmp_within)$coefficients
from_table <- as.numeric(c(tmp_table[2, 3], tmp_table["wage", "Std. Error"], coeftest(tmp_lm, tmp_v)[3, 4]))
one_row <- coeftest(tmp_lm, tmp_v)["output", ]
tmp_s <- summary(tmp_lm)
of_lm <- c(tmp_s$r.squared, tmp_s$adj.r.sq, tmp_s$sigma, tmp_s$fstatistic[1], sigma(tmp_lm), deviance(tmp_lm))
criteria <- c(AIC(tmp_lm), BIC(tmp_weighted), logLik(tmp_lm), AIC(tmp_logit), BIC(tmp_plain), logLik(tmp_plain))
of_plm <- c(summary(tmp_within)$r.squared[1], summary(tmp_random)$r.squared["adjrsq"],
            summary(tmp_random)$fstatistic$statistic, r.squared(tmp_within))
of_felm <- c(summary(tmp_felm)$r2, summary(tmp_felm)$adj.r.squared, summary(tmp_felm)$P.r.squared,
             tmp_felm$N, tmp_felm$cse[1], tmp_felm$rse["wage"], tmp_felm$se[2], summary(tmp_felm)$rse)
of_glm <- c(tmp_logit$deviance, tmp_logit$null.deviance, tmp_counts$aic, tmp_logit$df.null)
of_robust <- c(tmp_robust$r.squared, tmp_robust$std.error[2], tmp_robust$conf.low["wage"], tmp_robust$nclusters)
of_fixest <- c(r2(tmp_x, "r2"), r2(tmp_plain, "war2"), fitstat(tmp_x, "ivf")$`ivf1::wage`$stat,
               fitstat(tmp_x, "ivwald", simplify = TRUE)$p, fitstat(tmp_plain, ~my)$my, tmp_plain$nobs)
bounds <- as.numeric(c(confint(tmp_lm)["wage", 1], confint(tmp_within, level = 0.9)[1, 2], confint(tmp_iv)[2, 1],
            confint(tmp_x)[1, 1], confint(tmp_felm)[1, 2], round(confint.default(tmp_counts)[2, 1], 5)))

tidy_lm <- tidy(tmp_lm, conf.int = TRUE)
tidy_plm <- tidy(tmp_random, conf.int = TRUE, conf.level = 0.9)
tidy_fixest <- tidy(tmp_x, conf.int = TRUE)
tidy_felm <- tidy(tmp_felm)
tidy_robust <- tidy(tmp_robust)
tidy_tested <- tidy(coeftest(tmp_within, vcovHC(tmp_within)), conf.int = TRUE)
glance_lm <- glance(tmp_lm)
glance_plm <- glance(tmp_within)
glance_fixest <- glance(tmp_plain)
glance_iv <- glance(tmp_iv)
augmented <- augment(lm(emp ~ wage + capital, firms))
used <- model.frame(tmp_weighted)
transformed <- lm(log(emp) ~ log(output) + wage, d)$model

rows <- d[obs(tmp_plain), c("firm", "year")]
rows$fixest <- resid(tmp_plain)
rows$lm <- tmp_lm$residuals
rows$within <- as.numeric(residuals(tmp_within))
rows$random <- as.numeric(tmp_random$residuals)
rows$fitted <- as.numeric(fitted(tmp_within))
rows$leverage <- hatvalues(tmp_lm)
rows$student <- rstudent(tmp_lm)
rows$cook <- cooks.distance(tmp_lm)
whole <- d[, c("firm", "year")]
whole$excluded <- resid(tmp_weighted)
whole$fitted <- predict(tmp_weighted)
whole$kept <- resid(tmp_plain, na.rm = FALSE)
whole$new <- predict(tmp_plain, newdata = d)
whole$upper <- predict(lm(emp ~ wage, d), d, interval = "prediction", level = 0.9)[, "upr"]
of_likelihood <- round(c(sum(resid(tmp_logit)^3), sum(resid(tmp_counts)), sum(tmp_logit$residuals^3),
                         sum(residuals(tmp_counts, type = "pearson")^3)), 1)
rm(tmp_s)
