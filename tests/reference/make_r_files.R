# Writes the small files that tests/io reads. Run from the project's root.
suppressMessages(library(plm))
folder <- "tests/reference/r_files"
dir.create(folder, showWarnings = FALSE)
d <- data.frame(
  id = c("007", "007", "010", "010"), year = c(2000L, 2001L, 2000L, 2001L),
  y = c(1.5, NA, 1 / 3, -4), n = c(1L, NA, 3L, 4L), ok = c(TRUE, FALSE, NA, TRUE),
  town = c("Z\u00fcrich", NA, "Bern", "Bern"),
  size = factor(c("small", "large", NA, "small"), c("small", "large")),
  day = as.Date(c("1955-03-01", "2001-02-03", NA, "2020-12-31")),
  at = as.POSIXct("2020-07-01 00:00", tz = "America/New_York") + 3600 * 0:3,
  quarter = zoo::as.yearqtr(c(1959.75, 2000, 2000.25, NA))
)
saveRDS(d, file.path(folder, "plain.rds"))
saveRDS(structure(d, class = c("tbl_df", "tbl", "data.frame")), file.path(folder, "tibble.rds"), compress = "xz")
saveRDS(pdata.frame(d[1:3], c("id", "year")), file.path(folder, "pdata.rds"))
saveRDS(1:3, file.path(folder, "vector.rds"))
k <- function(x) x
fit <- lm(y ~ year, d)
d$z <- scale(d$year, scale = FALSE)
d$p <- cbind(a = 1:4, b = 5:8)
other <- d[1:2, 1:3]
save(k, fit, d, file = file.path(folder, "one.RData"), compress = "bzip2")
save(d, other, file = file.path(folder, "two.rda"), version = 2)

# Columns that haven, strptime() and min() of no dates leave behind.
spss <- function(values, ...) {
  structure(values, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", typeof(values)))
}
rare <- data.frame(day = c(as.Date("9999-12-31"), structure(Inf, class = "Date"), NA))
rare$clock <- strptime(c("1955-03-01 12:30:15", "none", NA), "%Y-%m-%d %H:%M:%S", tz = "UTC")
rare$ranged <- spss(c(1, -9, -2), labels = c(Refused = -9), na_range = c(-9, -1))
rare$count <- spss(c(99L, 2L, 3L), na_values = c(98L, 99L))
rare$word <- spss(c("a", "?", "b"), na_values = "?")
rare$grade <- factor(c("high", "low", "high"), c("low", "high"), ordered = TRUE)
saveRDS(rare, file.path(folder, "rare.rds"))
