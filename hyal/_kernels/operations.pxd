# What a node of a traced graph can compute. Each follows the NumPy ufunc of the same meaning.
cpdef enum Op:
    INPUT
    CONST
    # One operand.
    NEG
    ABS
    SQUARE
    SQRT
    FLOOR
    CEIL
    RINT
    TRUNC
    SIGN
    SIN
    COS
    EXP
    LOG
    TAN
    ASIN
    ACOS
    ATAN
    SINH
    COSH
    TANH
    ASINH
    ACOSH
    ATANH
    EXPM1
    LOG1P
    LOG2
    LOG10
    CBRT
    ERF
    ERFC
    # Two operands. MIN and MAX pass NaN on; comparisons give 0.0 or 1.0.
    ADD
    SUB
    MUL
    DIV
    MIN
    MAX
    LT
    LE
    EQ
    NE
    POW
    ATAN2
    HYPOT
    FMOD
    COPYSIGN
    # Three operands: the second where the first is not 0, else the third.
    WHERE


# Instructions that only lowered programs hold; k is the instruction's constant.
# Each rounds exactly as the operations that it stands for.
cpdef enum Fused:
    COPY = 64  # a
    SHIFT  # a + k
    SCALE  # k * a
    REFLECT  # k - a
    DIVIDE  # a / k
    SCALE_ADD  # k * a + b
    SCALE_SUB  # k * a - b
    MUL_ADD  # a * b + c
    SHIFT_SQUARE  # (a + k)^2
    SHIFT_SQUARE_ADD  # (a + k)^2 + b
    SHIFT_SQUARE_FROM  # b - (a + k)^2
    ADD_SHIFT  # a + b + k
    SUB_SHIFT  # a - b + k
    REFLECT_SUB  # k - a - b
