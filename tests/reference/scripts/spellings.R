library(fixest)
library(plm)

# fixest takes the data first too.
piped <- firms |> subset(year > 1977) |> feols(emp ~ wage | firm, cluster = ~sector)
tmp_line <- emp ~ wage + capital | year
named <- feols(firms, tmp_line, "hetero")
updated <- update(named, . ~ . - capital)

# cbind() takes a factor's codes, which skip no number where a year is missing.
holed <- subset(firms, year != 1980)
codes <- lm(emp ~ cbind(wage, factor(year)), holed)
holed$trade <- factor(holed$sector^2)
made <- lm(emp ~ cbind(log(wage), trade), holed)
in_panel <- plm(emp ~ cbind(log(wage), as.factor(year)), holed, index = c("firm", "year"))
by_index <- plm(emp ~ cbind(log(wage), year), pdata.frame(holed, index = c("firm", "year")))
