# Base R's data steps, on a panel with missing values.
d <- firms
d$wage[d$firm %% 7 == 0 & d$year == 1980] <- NA
d$size <- ifelse(d$emp > 10, "large", ifelse(d$emp > 2, "Medium", "small"))
d$size[d$firm == 3] <- NA
d$high <- d$wage > 24
d$post <- as.numeric(d$year >= 1981)
d[d$sector == 1 & !is.na(d$wage), "wage"] <- 20
d[["lw"]] <- log(d$wage)
d$flag[d$capital > 1] <- 1
d$filled <- d$wage
d$filled[is.na(d$filled)] <- mean(d$wage, na.rm = TRUE)
d$mixed <- d$wage
d$mixed[is.na(d$wage)] <- d$output[is.na(d$wage)]
d$band <- cut(d$output, c(-Inf, 95, 105, Inf), labels = c("low", "mid", "top"))
d$thirds <- cut(d$capital, quantile(d$capital, c(0, 1/3, 2/3, 1)), include.lowest = TRUE)
d$kind <- relevel(factor(d$size), ref = "small")
d$code <- as.numeric(factor(d$size))
d$mean_emp <- ave(d$emp, d$firm)
d$top_emp <- ave(d$emp, d$sector, d$year, FUN = function(x) max(x) - x)
d$label <- paste0("s", d$sector, "_", substr(d$year, 3, 4))
d$z <- with(d, (emp - mean(emp)) / sd(emp))
d$day <- as.Date(paste(d$year, 3, d$sector, sep = "-"))
d$late <- d$day >= "1981-03-05"
d$rounded <- round(d$wage, 1) %/% 2 + pmin(d$emp, 3) - d$firm %% 3
d$capital2 <- NULL
cutoff <- 1979
year <- 1983
kept <- subset(d, wage != 20 & year > cutoff, select = c(firm, year, emp:output, size))
others <- d[!(d$size %in% c("large", "small")) & d$year < year, c("firm", "emp", "wage")]
ordered <- d[order(d$sector, -d$emp), -3]
first <- d[!duplicated(d$firm), ][1:20, ]
whole <- na.omit(d[, c("emp", "wage", "size")])
names(whole)[2] <- "pay"
names(whole)[names(whole) == "emp"] <- "staff"
means <- aggregate(cbind(emp, wage) ~ sector + post, data = d, FUN = mean)
both <- merge(kept, aggregate(output ~ year, d, max), by = "year", all.y = TRUE)
both <- both[order(both$year, both$firm), ]
tops <- aggregate(d$wage, list(d$post, sector = d$sector), max, na.rm = TRUE)
chosen <- lm(reformulate(setdiff(names(others), c("emp", "firm")), "emp"), others)
standard <- d[, c("firm", "emp", "wage", "output")]
standard[, -c(1, 2)] <- round(standard[, -c(1, 2)] / 3, 1)
standard[c("firm", "emp")] <- lapply(standard[c("firm", "emp")], function(x) x - min(x))
names(standard) <- gsub("e", "E", names(standard))
inside <- within(d[, c("label", "emp")], { part <- sapply(strsplit(label, "_"), `[`, 2); emp[emp > 5] <- 5 })
grid <- expand.grid(a = 1:3, b = c(10, 20))
stacked <- rbind(others, others[1:3, ])
more <- transform(others, ratio = emp / wage)
average <- mean(d$wage[d$post == 1], na.rm = TRUE)

plain <- lm(log(emp) ~ lw * post + kind + I(capital^2), data = d)
cells <- lm(emp ~ high + band:high, d)
slopes <- lm(emp ~ wage:high + (year > 1980), d, weights = 1 / output)
binned <- lm(emp ~ scale(capital) + cut(output, 3), data = d, subset = !(size %in% "large"))
dollars <- lm(d$emp ~ d$wage + I(d$year > cutoff))
shifted <- lm(emp ~ wage + offset(capital), kept)
smaller <- update(plain, . ~ . - kind + output, data = subset(d, post == 0 | sector > 3))
d$left <- d$emp - predict(lm(emp ~ capital, d))
ratio <- coef(plain)["lw"] / coef(plain)[2] + summary(plain)$r.squared
error <- summary(plain)$coefficients["lw:post", "Std. Error"]
