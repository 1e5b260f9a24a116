# Writes the awkward files that scripts/reading*.R read. Needs haven, foreign and openxlsx.
setwd(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))), "scripts", "files"))
writeLines(c(
  ',code,GDP (real),2019,x,x,if,when,quarter,share,big,flag,word,none,gap',
  '1,01001,1.5,3,1,2,a,2020-01-31,2020Q1,5%,"1,234",T, b ,,..',
  '2,01003,NA,,2,3,,2020-02-29,2020Q2,7%,"12,000.5",F,NA,,4',
  '',
  '3,36001, 2e3,5,3,4,c,2020-03-31,2020Q3,n/a,7,,"c, d",,5'), "awkward.csv")
writeLines(c("Some title", "made in 2020;", "name;value;day", "a;1,5;31/01/2020", "b;-;01/02/2020", "c;3;02/02/2020"), "titled.csv")
writeLines(c("# a comment", "y x", "one 1 'a b'", "two   2.5 c # more", "three NA d"), "spaced.txt")
writeLines(c("1\t2\ta", "3\t.\tb", "5\t6"), "bare.tsv")
writeLines(c("id,sparse", paste0(1:30, ",", ifelse(1:30 == 12, "2.5", ""))), "sparse.csv")

book <- openxlsx::createWorkbook()
for (name in c("notes", "data")) openxlsx::addWorksheet(book, name)
openxlsx::writeData(book, 1, data.frame(a = 1:2, b = c("x", "y")))
cells <- data.frame(c(" a ", NA, NA, "c"), c(1, 2, NA, 3.25), NA, c("1", "..", NA, "3"), as.Date("2020-01-31") + c(0, 1, NA, 3), c(TRUE, FALSE, NA, TRUE), 4:1 * c(1, 1, NA, 1))
openxlsx::writeData(book, 2, "A title", startRow = 1, startCol = 2)
openxlsx::writeData(book, 2, t(c("unit name", "v", NA, "v", "day", "ok")), startRow = 3, startCol = 2, colNames = FALSE)
openxlsx::writeData(book, 2, 1990, startRow = 3, startCol = 8)
openxlsx::writeData(book, 2, cells, startRow = 4, startCol = 2, colNames = FALSE)
openxlsx::saveWorkbook(book, "book.xlsx", overwrite = TRUE)

labelled <- data.frame(text = c("a", "", " b", "a"), day = as.Date("2020-01-31") + 0:3, quarter = c(200, 201, 202, NA))
labelled$whole <- haven::labelled(c(2L, 1L, NA, 5L), c(yes = 1L, no = 2L, never = 3L, maybe = 5L))
labelled$part <- haven::labelled(c(10L, 99L, 30L, 10L), c(refused = 99L))
attr(labelled$quarter, "format.stata") <- "%tq"
haven::write_dta(labelled, "labelled.dta", version = 12)
haven::write_sav(labelled[c("whole", "part")], "labelled.sav")

one <- data.frame(x = 1:3, g = factor(c("b", "a", "b"), c("b", "a")))
shared <- data.frame(x = c(1.5, 2.5))
save(one, shared, file = "first.RData")
two <- data.frame(x = 7:9)
shared <- data.frame(x = c(10, 20, 30))
save(two, shared, file = "second.RData")
save(two, file = "only.RData")
