# Parts of fits by their places, where a term is aliased; and plm's predictions.
library(plm); library(lfe); library(estimatr); library(sandwich)
d <- firms[order(firms$capital), ]
d$wage[c(3, 50)] <- NA
d$odd <- d$firm %% 2
d$late <- as.numeric(d$year > 1980)
d$big <- d$capital > 1
tmp_lfe <- felm(emp ~ odd * late + wage + output | firm + year | 0 | firm, d)
tmp_lm <- lm(emp ~ odd + I(2 * odd) + wage + big, d)
tmp_robust <- lm_robust(emp ~ odd + I(2 * odd) + wage + output, d)
by_place <- c(summary(tmp_lfe)$coefficients[3, 2], tmp_lfe$cse[4], coef(summary(tmp_lfe))[5, 1],
              sqrt(diag(vcov(tmp_lm)))[4], sqrt(diag(vcovHC(tmp_lm)))[4], tmp_robust$std.error[4],
              summary(tmp_lm)$df[1], summary(tmp_lm)$df[2])
tmp_v <- vcovHC(tmp_lm, type = "HC1")
entries <- c(vcov(tmp_lm)[4, 5], tmp_v[3, 4], tmp_v["wage", "bigTRUE"], vcov(tmp_lfe)[3, 4])
tmp_within <- plm(emp ~ wage, d, index = c("firm", "year"), effect = "twoways")
tmp_random <- plm(emp ~ wage, d, index = c("firm", "year"), model = "random")
tmp_changes <- plm(emp ~ wage, d, index = c("firm", "year"), model = "fd")
of_within <- head(as.numeric(predict(tmp_within)), 3)
of_random <- head(as.numeric(predict(tmp_random)), 3)
of_changes <- head(as.numeric(predict(tmp_changes)), 3)
sizes <- c(pdim(tmp_within)$nT$n, pdim(tmp_within)$nT$N) + 0.5
rm(tmp_lfe, tmp_lm, tmp_robust, tmp_within, tmp_random, tmp_changes)
