NAME          TWO WORDS
ROWS
 N  THE COST
 G  ROW 1
COLUMNS
    X 1       THE COST           1.0   ROW 1              2.0
    X 2       ROW 1              1.0
RHS
              ROW 1              4.0
BOUNDS
 UP           X 1                3.0
QMATRIX
    X 1       X 2                1.0
    X 2       X 1                1.0
ENDATA
