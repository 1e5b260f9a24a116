# data.table.
library(data.table)
d <- as.data.table(firms[firms$firm <= 30, ])
d <- d[order(-sector, year)]
d[firm %% 7 == 0 & year == 1980, wage := NA]
d[, size := fifelse(emp > 10, "large", fifelse(emp > 2, "Medium", "small"))]
d[, kind := factor(size)]
d[sector == 7, kind := "seventh"]
d[, `:=`(emp = emp * 2, was = emp)]
d[, c("low", "high") := .(min(emp), max(emp)), by = firm]
d[order(year), growth := emp / shift(emp) - 1, by = .(firm)]
d[year > 1980, late_mean := mean(wage, na.rm = TRUE), by = "sector,year"]
d[, share := emp / sum(emp), by = .(is_late = year > 1980, sector)]
d[1:3, flag := 1]
d[, gone := 1][, c("gone", "was") := NULL]
cols <- c("emp", "capital")
d[, (cols) := lapply(.SD, log), .SDcols = cols]
d[, paste0("mean_", cols) := lapply(.SD, mean, na.rm = TRUE), by = sector, .SDcols = cols]
d[, paste0("lag", 1:2) := shift(output, 1:2), by = firm]
tmp <- grep("^(low|high)", names(d), value = TRUE)
d[, paste0(tmp, "_lag") := lapply(.SD, shift), by = firm, .SDcols = tmp]
d[, total := rowSums(.SD), .SDcols = cols]
for (v in c("wage", "lag1")) d[is.na(get(v)), (v) := 0]
for (v in "lag2") set(d, which(is.na(d[[v]])), v, -1)
d[, c("group", "count", "row") := .(.GRP, .N, .I), by = sector]
d[, label := paste(firm, year, sep = "_")][, c("a", "b") := tstrsplit(label, "_")]

counts <- d[, .N, by = .(size, year)]
keyed <- d[year > 1977, .(emp = mean(emp), spread = sd(emp), .N, max(wage)), keyby = size]
means <- d[, lapply(.SD, mean), by = sector, .SDcols = c("wage", "output")]
mixed <- d[, c(lapply(.SD, sum), list(n = .N)), by = firm, .SDcols = emp:capital]
patterned <- d[, lapply(.SD, max), .SDcols = patterns("^mean_")]
unnamed <- d[, sum(emp), by = year]
firsts <- d[, .SD[1], by = firm, .SDcols = cols]
tops <- d[, .SD[which.max(emp)], by = year][, 1:5]
tails <- d[, tail(.SD, 2), by = sector][, .(sector, firm, year)]
long <- d[, if (max(emp) > 2) .SD, by = firm][, firm:wage]
by_place <- d[d[, .I[which.max(wage)], by = sector]$V1, .(firm, pay = wage)]
picked <- d[, ..cols]
others <- d[.N, -c("size", "kind")]
quoted <- d[year %between% c(1978, 1980) & size %chin% c("large"), c("firm", cols), with = FALSE]
made <- d[, .(firm, twice = emp * 2)]
average <- d[size == "large", mean(emp)]
once <- unique(d, by = c("sector", "year"))[, .(firm, year)]
again <- d[!duplicated(d, by = "firm"), .(firm, year)]
whole <- na.omit(d, cols = "growth")[, .(firm, year)]
large <- d[firm %in% d[, .(m = max(emp)), by = firm][m > 3, firm], .SD[1:2], by = firm][, 1:4]
counted <- d[, lapply(.SD, min), by = firm, .SDcols = 4:6]

small <- d[, .(firm, year, sector, wage)]
rates <- data.table(code = c(7, 3, 99), wage = c(1.5, 2.5, 3.5), name = c("a", "b", "c"))
right <- small[rates, on = c(sector = "code")]
inner <- small[rates, .(firm, wage, i.wage, name), on = .(sector == code), nomatch = NULL]
rest <- small[!rates, on = .(sector = code)]
small[rates, on = c(sector = "code"), `:=`(rate = i.wage * wage, name = i.name)]
grid <- CJ(firm = unique(small$firm), year = 1976:1984)
setkey(small, firm, year)
filled <- small[grid]
same <- small[CJ(firm, year, unique = TRUE)]
one <- small[.(3)]
twin <- filled
apart <- copy(filled)
setnafill(twin, "locf", cols = "sector")
setorder(filled, -wage, firm)
setnames(apart, 1:2, c("id", "t"))
setnames(apart, toupper)
setcolorder(apart, c("WAGE", "ID"))
double <- function(x) x[, twice := wage * 2]
double(rest)
plain <- firms[1:9, ]
setDT(plain)[, centred := emp - mean(emp), by = firm]
parts <- list(copy(plain), copy(plain))
for (tmp in parts) tmp[, one := 1]
stacked <- rbindlist(parts)
fit <- lm(emp ~ growth + wage + kind, d[year > 1978])
