/* What every test program shares: its main(), its assertions, and reproducible random numbers. */
#pragma once

#include "compat.h"

/* The test itself. It is silent on success. */
PetscErrorCode RunTest(void);

#define Expect(condition, ...) PetscCheck(condition, PETSC_COMM_SELF, PETSC_ERR_PLIB, __VA_ARGS__)
#define LENGTH(array)          ((PetscInt)(sizeof(array) / sizeof((array)[0])))

/* The call must fail on this rank, with a message that holds these words. */
#define ExpectError(call, words)                                                                                                           \
  do {                                                                                                                                     \
    PetscCall(CatchErrors());                                                                                                              \
    PetscCall(CheckCaught((call), words));                                                                                                 \
  } while (0)

PetscErrorCode CatchErrors(void);
PetscErrorCode CheckCaught(PetscErrorCode error, const char words[]);

/* Collective. Whether the view of the object holds these words. */
PetscErrorCode ViewHolds(PetscObject object, const char words[], PetscBool *holds);

/* The cases that -first and -last pick, out of so many. By default they are all. */
PetscErrorCode ChooseCases(PetscInt count, PetscInt *first, PetscInt *last);

/* These options, and then those of the command line, hold until they are popped. Pushes do not nest. */
PetscErrorCode PushOptions(const char options[]);
PetscErrorCode PopOptions(void);

/* Uniform on [0, 1), and a function of its arguments alone, so the same on every rank and partition. */
double Uniform(PetscInt64 seed, PetscInt64 index);

/* Uniform on [-1, 1), and likewise in the imaginary part, if there is one. */
PetscScalar RandomScalar(PetscInt64 seed, PetscInt64 index);
