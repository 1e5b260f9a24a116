# A biennial panel, some of whose cohorts adopt between the waves. The answers are from did 2.1.2.
library(did)
d <- firms[firms$year > 1976 & firms$year < 1983, ]
d$wave <- 2 * (d$year - 1976)
d$cohort <- c(0, 5, 6, 8, 12)[d$firm %% 5 + 1]
d$y <- log(d$emp)
tmp_fit <- att_gt("y", "wave", "firm", "cohort", data = d, bstrap = FALSE, cband = FALSE)
tmp <- aggte(tmp_fit, "dynamic", min_e = -4, max_e = 3)
path <- round(c(tmp$egt, tmp$att.egt, tmp$se.egt, tmp$overall.att, tmp$overall.se), 7)
tmp <- aggte(tmp_fit, "group")
by_cohort <- round(c(tmp$egt, tmp$att.egt, tmp$overall.att), 7)
d$cohort <- c(0, 1979, 1980, 1982)[d$firm %% 4 + 1]
tmp_fit <- att_gt("y", "year", "firm", "cohort", data = d, bstrap = FALSE, cband = FALSE,
                  control_group = "notyettreated", anticipation = 1)
tmp <- aggte(tmp_fit, "dynamic", balance_e = 1)
balanced <- round(c(tmp$egt, tmp$att.egt, tmp$se.egt, tmp$overall.att, tmp$overall.se), 7)
rm(tmp, tmp_fit)
