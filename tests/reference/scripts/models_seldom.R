library(broom)
library(estimatr)
library(fixest)
library(plm)

tmp <- firms[firms$firm <= 40 & (firms$firm + firms$year) %% 13 != 0, ]
tmp <- tmp[order(sin(tmp$firm * tmp$year)), ]
tmp$region <- ifelse(tmp$firm %% 3 == 0, "west", ifelse(tmp$firm %% 3 == 1, "South", "east"))
tmp$late <- ifelse(tmp$year > 1980, "yes", "no")
tmp$region[tmp$firm == 5 & tmp$year == 1979] <- NA

# i() of two columns of labels
tmp_cells <- feols(emp ~ wage + i(sector, late, ref = 7) | firm, tmp, vcov = "iid")
cells <- coef(tmp_cells)
by_name <- coef(feols(emp ~ i(late, region), tmp))["late::yes:region::west"]
first_is_base <- feols(emp ~ i(late, region) | sector, tmp, vcov = "iid")
of_a_factor <- feols(emp ~ i(late, factor(sector)), tmp)
kept <- feols(emp ~ i(year, region, keep = 1979:1981), tmp)

# Several outcomes in several samples
tmp_several <- feols(c(emp, wage) ~ capital, tmp, fsplit = ~late)
second <- tmp_several[[2]]
third <- tmp_several[[3]]
tmp_stepwise <- feols(emp ~ sw(wage, capital), tmp, split = ~late)
second_step <- tmp_stepwise[[2]]
tmp_regions <- feols(emp ~ wage, tmp, split = ~region)
first_region <- tmp_regions[[1]]

# A trend for each firm, in years that are far from zero
trends <- feols(emp ~ wage | firm[year] + year, tmp, cluster = ~firm)
tmp$year2 <- (tmp$year - 1980)^2
squares <- feols(emp ~ wage | firm[year, year2], tmp, vcov = "iid")

# With clusters estimatr's F test has their number less one as its df
tmp_cr2 <- lm_robust(emp ~ wage + output, tmp, clusters = sector)
cr2_p <- glance(tmp_cr2)$p.value
weighted_p <- glance(lm_robust(emp ~ wage + output, tmp, clusters = firm, weights = capital))$p.value
stata_p <- glance(lm_robust(emp ~ wage + output, tmp, clusters = firm, se_type = "stata"))$p.value
unclustered_p <- glance(lm_robust(emp ~ wage + output, tmp))$p.value

# Products among the effects
tmp$a <- as.numeric(tmp$firm > 15)
tmp$b <- tmp$year %% 3
tmp$fa <- factor(tmp$a)
tmp$fb <- factor(tmp$b)
starred <- feols(emp ~ wage | sector + a * b, tmp, vcov = "iid")
product <- feols(emp ~ wage | (sector + a:b + year) - year, tmp, cluster = ~firm)
triple <- feols(emp ~ wage | a:b:sector, tmp, vcov = "hetero")
felm_starred <- coef(lfe::felm(emp ~ wage | fa * fb, tmp))
clustered <- feols(emp ~ wage, tmp, cluster = ~ b:sector)

tmp_whole <- firms[firms$year %in% 1978:1982, ]
tmp_whole$cohort <- ifelse(tmp_whole$firm %% 3 == 0, 10000, 1979 + tmp_whole$firm %% 3)
tmp_staggered <- feols(emp ~ sunab(cohort, year) | firm + year, tmp_whole, cluster = ~firm)
by_cohort <- aggregate(tmp_staggered, agg = "cohort")[, 1]
average_error <- aggregate(tmp_staggered, "att")[1, 2]

tmp_panel <- pdata.frame(tmp, c("firm", "year"))
unshifted <- lm(emp ~ lag(wage) + log(lag(capital, 2)), tmp_panel)
tmp_within <- plm(emp ~ wage + capital, tmp_panel)
own_errors <- sqrt(diag(tmp_within$vcov))
robust_errors <- sqrt(diag(tmp_cr2$vcov))
idle_order <- pdwtest(tmp_within, order = 2)
idle_effect <- sqrt(diag(vcovHC(tmp_within, type = "HC1", effect = "time")))

tmp_far <- which(tmp$emp > 20)
tmp_rows <- data.frame(place = tmp_far)
without_far <- lm(emp ~ wage + region, tmp, subset = -tmp_far)
without_rows <- update(without_far, subset = c(-tmp_rows$place))
fixest_without <- feols(emp ~ wage | year, tmp, subset = -tmp_far, vcov = "iid")

bnf <- pbnftest(plm(emp ~ wage, tmp_panel))$statistic
lbi <- pbnftest(plm(emp ~ wage, tmp_panel, effect = "twoways"), test = "lbi")$statistic
pooled_lbi <- pbnftest(plm(emp ~ wage, tmp_panel, model = "pooling"), "lbi")$statistic
of_formula <- pbnftest(emp ~ lag(wage), tmp_panel)$statistic
