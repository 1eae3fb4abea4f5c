"""How large an input may be. Each limit is well above what an 82,000-bus case needs."""

MAX_FILE_BYTES = 128 * 2**20  # of a .m, .mat, .raw or .rawx file, after decompression
MAX_JSON_BYTES = 256 * 2**20  # JSON takes about three times the room of a .m file
MAX_JSON_ITEMS = 20_000_000  # values of any kind
MAX_JSON_CONTAINERS = 2_500_000  # objects and arrays
MAX_ROWS = 500_000  # of one table of a MATPOWER case, or one section of a PSS/E case
MAX_PLAIN_ROWS = 2_000_000  # of all the matrices and cell arrays of a file together
MAX_NUMBERS = 16_000_000  # written in a file, and in any one matrix that it computes
MAX_WORK = 64_000_000  # numbers that the statements of a file make, all together
MAX_TOKENS = 1_000_000  # outside the plain rows of matrices and cell arrays
MAX_NESTING = 32  # of brackets, blocks, structs and JSON containers
MAX_FUNCTIONS = 1000  # in a .m file, after the one that makes the case
MAX_LOOP_TOKENS = 3_000_000  # gone through by all loops: a statement of 35 for each bus
MAX_LOADED_CASES = 8  # by a .m file, and by those that it loads
MAX_LINE = 10_000  # characters of a line of a .raw or .con file; PSS/E's own have a few hundred
MAX_CON_BYTES = 16 * 2**20  # of a .con file: 100 bytes for each branch
MAX_TOML_BYTES = 8 * 2**20  # of controls: 100 bytes for each bus, which take seconds to parse
MAX_KEY_PARTS = 16  # of a dotted key in TOML; controls need three
MAX_COST_DEGREE = 32  # of a polynomial: far above the quadratics that are usual
MAX_MAT_ELEMENTS = 4 * MAX_TOKENS  # of a .mat file, in which a name in a cell array takes five
MAX_EXTRA_VALUES = MAX_NUMBERS // 4  # in fields beyond the tables: lists take four times the room
MAX_EXTRA_NESTING = MAX_NESTING // 4  # of such a field, so that it can be read back from JSON
