/* The engine for x86 processors with AVX-512. */
#ifdef __x86_64__
#define LANES 8
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define ENGINE avx512_engine
#include "engine.h"
#endif
