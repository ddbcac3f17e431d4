/* The constants of a profile, as `onebit-rx header` writes them.
   Do not edit them here: change the config, run that command again, and rebuild. */
#ifndef ONEBIT_PROFILE_H
#define ONEBIT_PROFILE_H

/* Each board needs an id of its own, as from -DONEBIT_PROFILE_SENSOR=2. */
#ifndef ONEBIT_PROFILE_SENSOR
#define ONEBIT_PROFILE_SENSOR 7
#endif

#define ONEBIT_PROFILE_N 1000
#define ONEBIT_PROFILE_M 4000
#define ONEBIT_PROFILE_SEED 1u
#define ONEBIT_PROFILE_FOLDS ONEBIT_AUTO
#define ONEBIT_PROFILE_DESIGN_FLIP_RATE 0.1f

#endif
