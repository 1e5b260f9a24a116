# Unsorted rows, holes and missing values, under base R's steps and those of plm and data.table.
library(plm)
library(data.table)
d <- firms[firms$firm <= 8, 1:6]
d <- d[order(d$capital), ]
d <- d[-c(4, 9), ]
d$wage[c(2, 11)] <- NA
d$size <- factor(ifelse(d$emp > 10, "large", "small"))

beyond <- d[50:60, ]
d$z <- 0
d$z[which(d$wage > 15)] <- d$emp[which(d$wage > 15)]
d$code <- 0
d$code[d$year > 1980] <- d$size[d$year > 1980]
grown <- within(d, { late <- 0; late[year > 1980] <- 1 })
by_keys <- d[order(d$sector, d$wage, na.last = FALSE), ]

tmp <- pdata.frame(d, index = c("firm", "year"))
tmp$copy <- tmp$year
with_dummies <- plm(emp ~ wage + copy, tmp)
tmp2 <- tmp[tmp$year != 1979, ]
codes <- as.numeric(tmp2$year) + as.numeric(levels(tmp2$year))[tmp2$year]
tmp$error <- resid(lm(emp ~ capital, tmp))
on_errors <- lm(wage ~ error, tmp)
tmp$year <- as.numeric(as.character(tmp$year))
with_trend <- plm(emp ~ lag(wage) + year, tmp)

tmp3 <- pdata.frame(d)
tmp3$before <- lag(tmp3$wage)
tmp3$inside <- Within(tmp3$capital)
unnamed <- lm(emp ~ before + inside + year, tmp3)

dt <- as.data.table(d)
dt[, relative := emp / emp[year == 1977], by = firm]
dt[, kind := as.character(size)]
setkey(dt, kind, wage)
large <- dt["large"]
for (v in grep("^(emp|wage)$", names(dt), value = TRUE)) {
  dt[, paste0("last_", v) := shift(get(v)), by = firm]
}

spelt_year <- lm(emp ~ wage, d[d$year != "1980", ])
by_firm <- aggregate(. ~ firm, d[c("firm", "size", "wage")], mean)
X <- cbind(1, d$capital)
by_hand <- as.vector(solve(crossprod(X)) %*% t(X) %*% d$emp) + solve(t(X) %*% X, c(1, 2))

tmp4 <- pdata.frame(d, index = c("firm", "year"), drop.index = TRUE)
without_index <- as.data.frame(tmp4)
tmp5 <- pdata.frame(d, index = c("firm", "year"))[, c("emp", "capital")]
correlations <- as.vector(cor(tmp5))
on_the_rest <- lm(emp ~ ., tmp5)
