# Writes tables.json: the cells of each table in tables.R, from stargazer 5.2.3, fixest 0.14.2,
# texreg 1.39.4 and modelsummary 1.3.0. Run it from this folder: Rscript make_tables.R
suppressMessages({
  library(plm); library(lfe); library(AER); library(estimatr); library(fixest)
  library(stargazer); library(texreg); library(modelsummary)
})
data("EmplUK", package = "plm")
firms <- EmplUK
lines <- readLines("tables.R")
start <- which(lines == "# Tables")
eval(parse(text = lines[1:start]))

rows_of <- function(cells) unname(lapply(asplit(as.matrix(cells), 1), function(x) I(unname(trimws(c(x))))))

# The rows under the head, each as its label and its cells.
cells <- function(call) {
  with <- function(...) eval(as.call(c(as.list(call), list(...))), globalenv())
  switch(as.character(call[[1]]),
    stargazer = {
      html <- paste(capture.output(with(type = "html")), collapse = "")
      rows <- strsplit(html, "<tr>")[[1]][-1]
      rules <- grep("^<td colspan[^>]*border-bottom[^>]*></td></tr>$", rows)
      rows <- rows[-seq_len(rules[2])]
      rows <- lapply(strsplit(rows, "<td[^>]*>"), function(x) trimws(gsub("<[^>]*>", "", x[-1])))
      lapply(Filter(function(x) any(nzchar(x)) && !grepl("^Note", x[1]), rows), I)
    },
    etable = rows_of(with(se.below = FALSE)),
    screenreg = { call[[1]] <- quote(matrixreg); rows_of(with()[-1, , drop = FALSE]) },
    modelsummary = {
      table <- with(output = "data.frame")
      table$term[table$part == "estimates" & table$statistic != "estimate"] <- ""
      rows_of(table[, -c(1, 3)])
    })
}

calls <- lines[-(1:start)]
found <- lapply(calls, function(text) suppressWarnings(cells(str2lang(text))))
entries <- sprintf("%s:\n  %s", sapply(calls, jsonlite::toJSON, auto_unbox = TRUE), sapply(found, jsonlite::toJSON))
writeLines(c("{", paste(entries, collapse = ",\n"), "}"), "tables.json")
