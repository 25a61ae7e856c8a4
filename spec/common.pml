/* What all the models use. */

/* A set of small numbers is a bit mask. */
#define SET(i) (1 << (i))
#define IN(i, set) (((set) >> (i)) & 1)
#define COUNT(set) (IN(0, set) + IN(1, set) + IN(2, set) + IN(3, set) + IN(4, set) + IN(5, set))
#define MAX(x, y) ((x) > (y) -> (x) : (y))

#define when(condition, action) if :: (condition) -> action :: else -> skip fi

/* Reports, once, that the search has reached this line. The runner fails if a witness that it expects is missing. */
#define witness(name) c_code { static int isSeen; if (!isSeen) { isSeen = 1; puts("witness: " #name); } }

/*
 * The number of the broken variant to search, or 0. Each model numbers its own. It comes from the environment, so that one
 * compiled verifier serves them all.
 */
byte flaw;
#define readFlaw() c_code { now.flaw = getenv("FLAW") ? atoi(getenv("FLAW")) : 0; }

/* Set once the faults have ended. Only a search for progress (-DPROGRESS) ever sets it. */
bool isCalm;

/* Scratch variables. A step that uses one leaves it at 0, so they add no states. */
byte i, j;
