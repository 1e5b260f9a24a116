# Staggered treatments. The answers are from did 2.1.1, with the correction that make_did.R names,
# and from didimputation 0.5.0 and bacondecomp.
library(did); library(fixest); library(didimputation); library(bacondecomp)
d <- firms[firms$year > 1976 & firms$year < 1983, ]
d$cohort <- c(0, 1979, 1980, 1982)[d$firm %% 4 + 1]
d$size <- ave(log(d$capital), d$firm)
d$y <- log(d$emp)
d$y[5] <- NA
tmp_plain <- att_gt("y", "year", "firm", "cohort", data = d, bstrap = FALSE, cband = FALSE)
tmp_later <- att_gt(yname = "y", tname = "year", idname = "firm", gname = "cohort", xformla = ~size,
                    data = d, control_group = "notyettreated", est_method = "reg",
                    base_period = "universal", bstrap = FALSE, cband = FALSE)
tmp_path <- aggte(tmp_plain, type = "dynamic", min_e = -2, max_e = 2)
path <- tmp_path$att.egt
path_errors <- tmp_path$se.egt
overall <- c(tmp_path$overall.att, tmp_path$overall.se, aggte(tmp_later, "simple")$overall.att,
             aggte(tmp_later, "simple")$overall.se, aggte(tmp_later, "calendar")$overall.se,
             aggte(tmp_plain)$overall.att, aggte(tmp_plain)$overall.se)
by_cohort <- aggte(tmp_later, type = "group")$se.egt
whole_path <- aggte(tmp_plain, type = "dynamic")$att.egt
d$start <- ifelse(d$cohort == 0, 10000, d$cohort)
tmp_sunab <- feols(y ~ sunab(start, year) | firm + year, d, cluster = ~firm)
by_period <- unname(coef(tmp_sunab))
on_adoption <- c(pvalue(tmp_sunab)["year::1"], se(tmp_sunab)["year::0"], coef(summary(tmp_sunab, agg = "att"))["ATT"])
imputed <- did_imputation(d, "y", "cohort", "year", "firm", cluster_var = "sector")$std.error
imputed_path <- round(did_imputation(d, "y", "cohort", "year", "firm", horizon = TRUE)$estimate, 5)
d$treated <- as.integer(d$cohort > 0 & d$year >= d$cohort)
tmp_pairs <- bacon(emp ~ treated, d[ave(d$year, d$firm, FUN = length) == 6, ], "firm", "year")
pairs <- tmp_pairs[order(tmp_pairs$weight), c("treated", "estimate", "weight", "type")]
rm(tmp_plain, tmp_later, tmp_path)
