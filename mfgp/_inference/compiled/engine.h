/* The file that includes this defines LANES, TARGET and ENGINE. Each part uses those above it. */
#include "problem.h"
#include "vectors.h"
#include "dense.h"
#include "profiles.h"
#include "work.h"
#include "covariance.h"
#include "likelihood.h"
#include "sweep.h"
#include "regress.h"
#include "linalg.h"

const Engine ENGINE = {LANES, open_work, objective, close_work, sweep, regress, whiten_rows, factorise_each};
