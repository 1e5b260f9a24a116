# Marginal effects. The answers are from margins 0.3.28, marginaleffects 0.9.0 and mfx 1.2-4.
# They are rounded, since each package takes its derivatives numerically.
library(margins); library(marginaleffects); library(mfx); library(sandwich)
d <- firms
d$wage[c(3, 50)] <- NA
d$size <- as.integer(d$emp > 3)
d$jobs <- round(d$emp)
d$late <- as.numeric(d$year > 1980)
d$odd <- d$firm %% 2 == 1
d$region <- c("North", "south", "West")[d$sector %% 3 + 1]
tmp_probit <- glm(size ~ wage * late + log(output) + odd + region, binomial("probit"), d)
tmp <- summary(margins(tmp_probit))
of_probit <- round(c(tmp$AME, tmp$SE), 3)
tmp <- summary(margins(glm(jobs ~ wage + late, poisson, d), at = list(wage = c(20, 30))))
of_counts <- round(c(tmp$AME, tmp$SE), 2)
tmp_weighted <- lm(emp ~ wage * late, d, weights = capital)
tmp <- summary(margins(tmp_weighted))
of_weighted <- round(c(tmp$AME, tmp$lower), 2)
tmp <- avg_slopes(tmp_probit, variables = "region", vcov = ~firm)
clustered <- round(c(tmp$estimate, tmp$std.error), 3)
tmp <- logitmfx(size ~ wage + late + region, d, robust = TRUE)$mfxest
at_means <- round(c(tmp[, 1], tmp[, 2]), 4)
tmp <- probitmfx(size ~ wage + I(wage^2) + region, d, atmean = FALSE, clustervar1 = "firm")$mfxest
by_column <- round(c(tmp[, 1], tmp[, 2]), 4)
rm(tmp, tmp_probit, tmp_weighted)
