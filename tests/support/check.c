#include "check.h"
#include <petscfmm.h>

double Uniform(PetscInt64 seed, PetscInt64 index)
{
  uint64_t bits = (uint64_t)seed * 1000003 + 12345;

  /* Rounds of a linear congruential step and a shift that feeds the high bits back. */
  for (int round = 0; round < 4; round++) {
    bits = (bits + (uint64_t)index) * 6364136223846793005ULL + 1;
    bits ^= bits >> 29;
  }
  return ldexp((double)(bits >> 11), -53);
}

PetscScalar RandomScalar(PetscInt64 seed, PetscInt64 index)
{
  PetscScalar value = 2 * Uniform(seed, 2 * index) - 1;

#if defined(PETSC_USE_COMPLEX)
  value += PETSC_i * (2 * Uniform(seed, 2 * index + 1) - 1);
#endif
  return value;
}

static char caught[2048];

static PetscErrorCode KeepMessage(PETSC_UNUSED MPI_Comm comm, PETSC_UNUSED int line, PETSC_UNUSED const char *function,
                                  PETSC_UNUSED const char *file, PetscErrorCode error, PetscErrorType type, const char *message,
                                  PETSC_UNUSED void *context)
{
  if (type == PETSC_ERROR_INITIAL) PetscCall(PetscStrncpy(caught, message, sizeof(caught)));
  return error;
}

PetscErrorCode CatchErrors(void)
{
  caught[0] = 0;
  return PetscPushErrorHandler(KeepMessage, NULL);
}

PetscErrorCode CheckCaught(PetscErrorCode error, const char words[])
{
  PetscCall(PetscPopErrorHandler());
  Expect(error && strstr(caught, words), "Expected an error with \"%s\", and got \"%s\"", words, caught);
  return PETSC_SUCCESS;
}

PetscErrorCode ViewHolds(PetscObject object, const char words[], PetscBool *holds)
{
  char        text[32768] = "";
  FILE       *file        = tmpfile();
  PetscViewer viewer;

  PetscFunctionBeginUser;
  Expect(file, "No temporary file");
  PetscCall(PetscViewerASCIIOpenWithFILE(PETSC_COMM_WORLD, file, &viewer));
  PetscCall(PetscObjectView(object, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  rewind(file);
  int found = fread(text, 1, sizeof(text) - 1, file) && strstr(text, words);

  Expect(!fclose(file), "The temporary file did not close");
  PetscCall(FMMAllreduce(&found, 1, MPI_INT, MPI_MAX, PETSC_COMM_WORLD));
  *holds = (PetscBool)found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ChooseCases(PetscInt count, PetscInt *first, PetscInt *last)
{
  PetscFunctionBeginUser;
  *first = 0;
  *last  = count - 1;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-first", first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-last", last, NULL));
  *first = PetscMax(*first, 0);
  *last  = PetscMin(*last, count - 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscOptions pushed;

PetscErrorCode PushOptions(const char options[])
{
  char *common;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetAll(NULL, &common));
  PetscCall(PetscOptionsCreate(&pushed));
  PetscCall(PetscOptionsInsertString(pushed, options));
  PetscCall(PetscOptionsInsertString(pushed, common));
  PetscCall(PetscFree(common));
  PetscCall(PetscOptionsPush(pushed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PopOptions(void)
{
  PetscFunctionBeginUser;
  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&pushed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(RunTest());
  PetscCall(PetscFinalize());
  return 0;
}
