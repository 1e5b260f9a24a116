library(data.table)

d <- as.data.table(firms[firms$firm <= 12, ])
d$size <- ifelse(d$emp > 5, "large", "Small")
d$size[d$firm == 3] <- NA

sets <- melt(d, id.vars = c("firm", "year"), measure.vars = patterns("^(emp|wage)", "^(capital|output)"), value.name = c("u", "v"))
both <- dcast(d, firm ~ paste0("y", year), value.var = c("emp", "wage"))
means <- dcast(d, year ~ size, value.var = "emp", fun = sum)
counts <- dcast(d, size ~ year, value.var = "emp", fun.aggregate = length)
merged <- merge(d[order(-year)], data.table(size = c("large", "Small"), k = 1:2), by = "size", all.x = TRUE)
by_place <- rbindlist(list(d[1:2, c("emp", "wage")], d[3:4, c("capital", "output")]), use.names = FALSE, idcol = "k")
