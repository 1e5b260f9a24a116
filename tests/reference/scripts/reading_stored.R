library(readxl)
library(haven)
library(foreign)
library(openxlsx)
first_sheet <- read_excel("files/book.xlsx")
titled <- read_excel("files/book.xlsx", sheet = "data")[, 1:4]
skipped <- read_xlsx("files/book.xlsx", 2, skip = 1, na = "..")
skipped$day <- as.Date(skipped$day)
ranged <- read_excel("files/book.xlsx", range = "data!A4:E9", col_names = FALSE)
typed <- read_excel("files/book.xlsx", 2, skip = 3, n_max = 2, col_names = c("a", "b", "c"),
                    col_types = c("text", "text", "skip", "numeric", "skip", "skip", "skip"))
rows <- read_excel("files/book.xlsx", 2, range = cell_rows(3:5))[, -5]
open <- read.xlsx("files/book.xlsx", sheet = 2, startRow = 3)[, c(1, 2, 4:6)]
open_part <- read.xlsx("files/book.xlsx", "data", rows = 4:7, cols = 2:3, colNames = FALSE)

stata <- read_dta("files/labelled.dta")
zapped <- zap_labels(stata)
with_labels <- as_factor(stata)
with_labels$code <- as.numeric(with_labels$whole) + as.numeric(with_labels$part)
old <- read.dta("files/labelled.dta")[, -3]
codes <- read.dta("files/labelled.dta", convert.factors = FALSE)[, -3]
spss <- read_sav("files/labelled.sav")
old_spss <- read.spss("files/labelled.sav", to.data.frame = TRUE)

two <- data.frame(x = 0)
load("files/first.RData")
from_first <- subset(shared, x > 0)
one$y <- one$x * 2
load("files/second.RData")
from_second <- subset(shared, x > 0)
changed <- one
replaced <- subset(two, x >= 0)
load(file = "files/first.RData")
restored <- one
got <- get(load("files/only.RData"))
tmp_out <- tempfile()
save(changed, restored, file = tmp_out)
changed <- two
load(tmp_out)
load("files/first.RData", envir = tmp_env <- new.env())
enclosed <- tmp_env$shared
write_dta(one, tmp_out)
coded <- read_dta(tmp_out)
rm(one, two, shared)
