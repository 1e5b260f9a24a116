# Runs each R text that tests/translate translates, and keeps the last coefficient table.
# Run from the project's root.
suppressMessages({library(plm); library(lmtest); library(jsonlite)})
for (name in c("Grunfeld", "EmplUK", "Produc", "Crime", "Wages", "Hedonic")) data(list = name)
Holed <- EmplUK[seq_len(nrow(EmplUK)) %% 11 != 0, ]

texts <- strsplit(r"---(
plm(inv ~ value + capital, data = Grunfeld)

plm(inv ~ value + capital, Grunfeld, effect = "twoways")

plm::plm(inv ~ value + capital - 1, data = Grunfeld, model = "fd", index = c("firm", "year"))

plm(inv ~ value + year, data = Grunfeld, model = "pool", index = c("firm", "year"))

plm(log(inv / capital) ~ value, data = Grunfeld, effect = "time", index = "firm")

plm(emp ~ wage + capital, data = Holed, model = "fd")

plm(log(emp) ~ lag(log(emp), 1:2) + diff(wage) + lead(output), data = Holed)

plm(emp ~ lag(wage) + capital, data = Holed, model = "fd")

plm(emp ~ lag(wage, shift = "row"), data = Holed)

plm(emp ~ wage * capital + poly(output, 2, raw = T), data = Holed, model = "between")

plm(emp ~ wage + capital, data = Holed, model = "between", effect = "time")

plm(emp ~ wage + capital, data = Holed, model = "random")

plm(emp ~ wage + capital, data = Holed, model = "random", random.method = "walhus", effect = "time")

plm(inv ~ value + capital, data = Grunfeld, model = "random", effect = "twoways")

plm(inv ~ value + capital, data = Grunfeld, model = "random", random.method = "amemiya", random.dfcor = 3)

plm(emp ~ wage + capital, data = Holed, model = "random", random.models = c("within", "between"))

plm(log(gsp) ~ log(pc) + unemp, data = Produc, model = "random", effect = "nested", index = c("state", "year", "region"))

plm(inv ~ value + capital, data = Grunfeld, model = "pooling", weights = capital)

plm(inv ~ value + capital, data = Grunfeld, weights = Grunfeld$capital)

plm(emp ~ wage + lag(capital), data = Holed, subset = sector %in% c(1, 4, 7) & wage > 15)

plm(emp ~ wage, data = subset(Holed, sector != 4), subset = wage > 15)

plm(emp ~ wage, data = Holed[Holed$year > 1978, ])

plm(lwage ~ exp + I(exp^2) + union + sex, data = Wages, index = 595, model = "random")

plm(mv ~ crim + nox, data = Hedonic, index = "townid", model = "random")

plm(lcrmrte ~ lprbarr + lprbconv + lpolpc + factor(year) | . - lprbarr - lpolpc + ltaxpc + lmix, data = Crime)

plm(lcrmrte ~ lpolpc + ldensity + region | ltaxpc + ldensity + region, data = Crime, model = "random")

plm(lcrmrte ~ lpolpc + ldensity | ltaxpc + lmix + ldensity, data = Crime, model = "random", inst.method = "baltagi")

plm(lcrmrte ~ lpolpc + ldensity | ltaxpc + ldensity, data = Crime, model = "fd")

plm(lwage ~ wks + south + exp + union + sex + black + ed | south + sex + black | wks + exp + union, data = Wages, index = 595, model = "random", random.method = "ht", inst.method = "baltagi")

library(plm)
data("Produc", package = "plm")
panel.data <- pdata.frame(Produc, index = c("state", "year"))
controls <- c("log(pc)", "unemp")  # a comment
form <- as.formula(paste("log(gsp) ~", paste(controls, collapse = " + ")))
fe <- plm(form,
          data = panel.data, effect = "twoways")
coeftest(fe, vcov = vcovHC(fe, cluster = "time"))

coeftest(plm(emp ~ wage + capital, data = Holed), vcovHC)

coeftest(plm(emp ~ wage + capital, data = Holed), vcov. = vcovHC, type = "HC1")

m <- plm(emp ~ wage + capital, data = Holed, model = "random"); summary(m, vcov = function(x) vcovHC(x, type = "sss"))

m = plm(emp ~ wage + capital, data = Holed, model = "fd"); coeftest(m, vcovHC(m, type = "HC0"))

m <- plm(emp ~ wage + capital, data = Holed); V <- vcovHC(m, method = "white1", type = "HC3"); coeftest(m, V)

m <- plm(emp ~ wage + capital, data = Holed); coeftest(m, vcovHC(m, method = "white1", type = "HC1"))

summary(plm(emp ~ wage + capital, data = Holed), vcov = vcovDC)

summary(plm(emp ~ wage + capital, data = EmplUK), vcov = vcovSCC)

m <- plm(inv ~ value + capital, data = Grunfeld); coeftest(m, vcovNW(m, maxlag = 3))

m <- plm(inv ~ value + capital, data = Grunfeld); coeftest(m, vcovBK(m, cluster = "time"))

m <- plm(inv ~ value + capital, data = Grunfeld, model = "pooling"); coeftest(m, vcovBK(m, diagonal = TRUE))

pgmm(log(emp) ~ lag(log(emp), 1:2) + lag(log(wage), 0:1) + log(capital) | lag(log(emp), 2:99), data = EmplUK, effect = "twoways", model = "twosteps")

pgmm(log(emp) ~ lag(log(emp), 1) + log(wage) | lag(log(emp), 2:99) + lag(log(wage), 2:3), data = EmplUK, effect = "individual", collapse = TRUE)

pgmm(log(emp) ~ lag(log(emp), 1) + lag(log(wage), 0:1) | lag(log(emp), 2:99) + lag(log(wage), 2:99), data = EmplUK, transformation = "ld")

summary(pgmm(log(emp) ~ lag(log(emp)) + log(wage) | lag(log(emp), 2:99) | log(output), data = EmplUK, model = "twosteps"), robust = FALSE)

pmg(log(gsp) ~ log(pc) + unemp, data = Produc)

pmg(log(gsp) ~ log(pc) + unemp, data = Produc, model = "dmg", trend = TRUE)

pmg(log(gsp) ~ log(pc) + unemp, data = Produc, model = "cmg")

pcce(log(gsp) ~ log(pc) + unemp, data = Produc, model = "p")

pcce(log(gsp) ~ log(pc) + unemp, data = Produc)

pggls(log(emp) ~ log(wage) + log(capital), data = EmplUK, model = "pooling")

pggls(log(emp) ~ log(wage) + log(capital), data = EmplUK)

pggls(log(emp) ~ log(wage), data = EmplUK, model = "fd")

pht(lwage ~ wks + exp + sex + ed | wks + sex, data = Wages, index = 595)

pvcm(inv ~ value + capital, data = Grunfeld, model = "random")

summary(plm(emp ~ wage + capital, data = Holed), vcov = vcovHC, type = "HC3", cluster = "time")

coeftest(pgmm(log(emp) ~ lag(log(emp)) | lag(log(emp), 2:3), data = EmplUK, effect = "individual", model = "twosteps"))

plm(emp ~ wage + sector, data = EmplUK, model = "pooling", index = c("firm", "year", "sector"))

plm(inv ~ value, data = pdata.frame(Grunfeld, c("firm", "year")), index = c("year", "firm"))
)---", "\n\n")[[1]]

cases <- lapply(trimws(texts), function(text) {
  value <- suppressWarnings(eval(parse(text = text), new.env()))
  if (!inherits(value, "coeftest") && !grepl("summary", class(value)[1])) value <- summary(value)
  table <- if (inherits(value, "coeftest")) value else if (is.null(value$CoefTable)) value$coefficients else value$CoefTable
  list(text = text, names = I(rownames(table)), params = I(unname(table[, 1])),
       bse = I(unname(table[, 2])), pvalues = I(unname(table[, 4])))
})
writeLines(paste0("[\n", paste(sapply(cases, toJSON, digits = I(10), auto_unbox = TRUE), collapse = ",\n"), "\n]"),
           "tests/reference/translate_plm.json")
