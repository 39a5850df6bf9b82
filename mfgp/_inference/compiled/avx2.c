/* The engine for x86 processors with AVX2. */
#ifdef __x86_64__
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#define ENGINE avx2_engine
#include "engine.h"
#endif
