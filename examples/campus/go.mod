module example.com/campus

go 1.26.0
