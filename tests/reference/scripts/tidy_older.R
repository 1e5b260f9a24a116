library(dplyr)
library(plyr)
library(reshape2)

d <- firms[firms$firm %in% c(1:8, 104, 130), ]
d <- d[order(-d$year), ]
d$size <- ifelse(d$emp > 5, "large", "small")

by_sector <- ddply(d, .(sector, size), summarise, n = length(emp), mean = mean(emp))
centred <- ddply(d, "firm", transform, centred = emp - mean(emp))
sizes <- ddply(d, ~ year, nrow)
counted <- count(d, c("size", "sector"))
hidden <- d %>% group_by(firm) %>% mutate(all = sum(emp)) %>% dplyr::mutate(own = sum(emp))
renamed <- rename(d, c(emp = "staff", wage = "pay"))
joined <- join(d, by_sector, by = c("sector", "size"))
stacked <- rbind.fill(sizes, counted)

molten <- melt(d, id = c("firm", "year"), measure.vars = 4:6, value.name = "v")
guessed <- melt(d[, c("size", "emp", "wage")])
cast <- dcast(molten, firm ~ variable + year, value.var = "v")
back <- dcast(molten, ... ~ variable, value.var = "v")
totals <- dcast(d, year ~ sector, sum, value.var = "emp")
tallies <- dcast(d, size ~ year, value.var = "emp")
margin <- dcast(d, size ~ ., mean, na.rm = TRUE, value.var = "emp")

wide <- reshape(d, direction = "wide", idvar = "firm", timevar = "year", v.names = c("wage", "emp"), drop = c("capital", "output"))
long <- reshape(wide, direction = "long", varying = 4:21, idvar = "firm")
listed <- reshape(wide[, 1:7], direction = "long", varying = list(c(4, 6), c(5, 7)), v.names = c("w", "e"), times = c("b", "a"), timevar = "t")
dealt <- reshape(wide[, 1:7], direction = "long", varying = 4:7, v.names = c("w", "e"))
