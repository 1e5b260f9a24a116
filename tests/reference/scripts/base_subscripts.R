# Subscripts and assignments whose rows or columns are known only when the script runs.
d <- firms[firms$firm <= 30, ]
d$wage[d$firm %% 7 == 0 & d$year == 1980] <- NA
d$size <- ifelse(d$emp > 10, "large", ifelse(d$emp > 2, "..", "small"))
d$kind <- factor(ifelse(d$sector > 5, "late", "early"))
d$empty <- NA

without <- d[-c(1, 3), -ncol(d)]
shuffled <- d[c(9, 2, 2, 40), 3:ncol(d)]
numeric <- d[, sapply(d, is.numeric)]
filled <- d[, colSums(is.na(d)) < nrow(d)]
matched <- d[, grep("^(e|w)", names(d))]
dropped <- d[, -which(names(d) %in% c("emp", "size"))]
unmatched <- d[!grepl("a", colnames(d))]
varying <- d[, sapply(d, function(x) length(unique(na.omit(x))) > 2), drop = FALSE]
whole <- d[complete.cases(d[, 4:7]), ]
mostly <- d[rowSums(is.na(d)) < 2, ]
lasts <- d[!duplicated(d[, c("firm", "size")], fromLast = TRUE), ]
places <- which(d$emp > 20)
picked <- d[places, ]
others <- d[-places, c(1, 2, ncol(d) - 1)]
odd <- d[seq(1, nrow(d), by = 2), ]
backwards <- d[nrow(d):1, ]
ordered <- d[order(d$wage, d$firm, decreasing = c(TRUE, FALSE), na.last = FALSE, method = "radix"), ]
by_place <- d[order(d[, 3], -d[[4]]), ]
blank_rows <- d[d$wage > 22, ]
blank_rows[is.na(blank_rows)] <- 0
within_frame <- with(d, data.frame(firm, centred = emp - ave(emp, firm), two = places[2]))
top <- d[which.max(d$emp), ]
ends <- rbind(head(d, -200), tail(d, 2))
counts <- table(d$firm)
long <- d[d$firm %in% names(counts)[counts > 7], ]
longer <- d[d$firm %in% names(which(table(d$firm) == 7)), ]
cell <- d[5, ncol(d) - 3] * 1
last_column <- d[, ncol(numeric)] / 2

zeros <- d
zeros[is.na(zeros)] <- 0
dots <- d
dots[dots == ".."] <- NA
capped <- numeric
capped[capped > 100 & capped < 1000] <- 100
some <- d
some[some$sector == 7, c("emp", "capital")] <- NA
some[2, 4] <- 99
some[3:4, "new"] <- c(1.5, 2.5)
some$wage[c(7, 5)] <- c(1, 2)
some[["output"]][nrow(some)] <- 7
some[, 4:5][is.na(some[, 4:5])] <- -1
some[some$year == 1980, ]$output <- 1
some[, c("a", "b")] <- some[, c("emp", "wage")] / some$output
some[c("empty", "size")] <- NULL
some[, ncol(some) + 1] <- some$a * 2
some[nrow(some) + 1, 1:2] <- c(99, 2000)
texts <- d
texts[] <- lapply(texts, as.character)
texts[, 1:7] <- sapply(texts[, 1:7], as.numeric)
impute <- function(x) {
  if (!is.numeric(x)) return(x)
  x[is.na(x)] <- median(x, na.rm = TRUE)
  x
}
imputed <- as.data.frame(lapply(d, impute))
are_numbers <- sapply(d, is.numeric)
scaled <- d
scaled[are_numbers] <- scale(scaled[are_numbers])
ranged <- d
ranged[4:7] <- apply(ranged[4:7], 2, function(x) (x - min(x, na.rm = TRUE)) / sd(x, na.rm = TRUE))
ranged$most <- apply(d[, 4:7], 1, max, na.rm = TRUE)
ranged$gaps <- rowSums(is.na(d))
ranged$mean <- rowMeans(d[, grep("p", names(numeric))], na.rm = TRUE)
ranged$word <- sapply(d$sector, function(s) if (s > 5) "high" else if (s > 2) "mid" else "low")
ranged[c("m1", "m2")] <- lapply(d[4:5], function(x) x - ave(x, d$firm))
score <- function(x) switch(x, large = , huge = 2, small = 1, NA)
scored <- d
tmp <- grep("^siz", names(d))
scored[tmp] <- lapply(scored[tmp], function(column) sapply(column, score))
finite <- do.call(data.frame, lapply(log(numeric - 1), function(x) replace(x, is.infinite(x), NA)))

named <- d
names(named) <- paste0("v_", toupper(gsub("e", "", names(named))))
names(named)[ncol(named)] <- "last"
colnames(named)[grep("P", colnames(named))] <- c("p1", "p2", "p3")
names(named)[-(1:8)] <- sub("v_", "", names(named)[-(1:8)])
header <- data.frame(a = c("id", "1", "2"), b = c("x", "3.5", "4.5"))
names(header) <- header[1, ]
header <- header[-1, ]
wide <- d[1:3, 4:7]
rownames(wide) <- paste0("y", d$year[1:3])
turned <- as.data.frame(t(wide))
turned$what <- rownames(turned)
one <- wide["y1978", ]

both <- cbind(d[, 1:2], logs = log(d[, 4:5]), one = 1, d$output)
again <- data.frame(d[1:2], `a b` = d$emp, log(d$wage), text = d$size, stringsAsFactors = TRUE)
again$code <- as.numeric(again$text)
loose <- as.data.frame(cbind(d$emp, kind = d$kind, d$wage))
frequencies <- as.data.frame(table(d$size, kind = d$kind))
stored <- as.data.frame(counts)
shares <- data.frame(prop.table(table(d$size, d$kind), 1))
blank <- data.frame(matrix(NA, nrow = 2, ncol = 3))
blank[1, ] <- c(1, 2, 3)
dummies <- cbind(d[1:2], model.matrix(~ size + kind - 1, d))
crossed <- as.data.frame(model.matrix(~ factor(sector) * log(emp) + size:kind, data = d)[, -1])
index <- as.numeric(as.matrix(d[, c("emp", "output")]) %*% c(0.5, 2))
together <- as.data.frame(cor(d[4:7], use = "complete.obs"))

frames <- list(a = d, b = numeric)
for (k in 1:2) {
  frames[[k]]$half <- frames[[k]]$emp / 2
  names(frames[[k]])[1] <- "id"
}
frames$a[is.na(frames$a)] <- 0
from_list <- frames$a
fit <- lm(output ~ wage + half, from_list)
results <- data.frame(name = c("a", "b"), slope = NA)
results$slope[2] <- coef(fit)[2]
results[1, "r2"] <- summary(fit)$r.squared
