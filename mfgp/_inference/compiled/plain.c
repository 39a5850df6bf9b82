/* The engine for any processor. */
#define LANES 2
#define TARGET
#define ENGINE plain_engine
#include "engine.h"
