* Every section
NAME yard
OBJSENSE
 MAX
ROWS
 N gain
 L weeks
 G need
 E mix
 N spare
COLUMNS
 m 'MARKER' 'INTORG'
 a gain 5 weeks 2.5
 a need 1D0
 m 'MARKER' 'INTEND'
 b mix -1.5 gain -4e1
 c spare 1 mix 1
RHS
 r weeks 51 gain -10
RANGES
 r mix -3 need 1e30
BOUNDS
 UP s a -4
 MI s b
 SC s c 9
 BV s a
 LI s b 1
 UI s b inf
 FR s c
 FX s c 2
 LO s a 1
 PL s a
QUADOBJ
 a a -2
 a b 1
ENDATA
