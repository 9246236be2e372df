/* The critical path of any PETSc solver: what its set-up and solve would take with a core for every rank, measured with many ranks on few
   cores. It is a library for LD_PRELOAD, which stands between a program and MPI.

   Within the outermost KSPSetUp() and KSPSolve() each rank counts its CPU time outside MPI. A collective makes all ranks wait for the
   slowest, so the *path* is the sum, over the stretches between two collectives, of the longest time in each. Waits between neighbours
   are not seen, and ranks that share a core find their caches cold. So only ratios between solvers mean much. */
#define _GNU_SOURCE /* NOLINT: for RTLD_NEXT */
#include <dlfcn.h>
#include <malloc.h>
#include <mpi.h>
#include <stdio.h>
#include <time.h>

#define MOST_STRETCHES 1000000
#define MOST_REQUESTS  100000

/* What a rank does between two polls of MPI is waiting, if it takes less than this many seconds. */
#define POLLING 2e-5

/* Those of the busiest rank are reported. */
enum { WORK, MESSAGES, BYTES, COLLECTIVES, SET_UP_COLLECTIVES, FLOPS, HEAP, COUNTS };

static struct {
  int    depth, settingUp, polls, stretches;
  double resumed, heap, count[COUNTS], stretch[MOST_STRETCHES];
} meter;

/* The persistent requests, with the bytes that each sends. */
static struct {
  int count;
  struct {
    MPI_Request request;
    double      bytes;
  } entry[MOST_REQUESTS];
} kept;

static double Clock(void)
{
  struct timespec now;

  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static double Heap(void)
{
#if defined(__GLIBC__) && __GLIBC_MINOR__ >= 33
  const struct mallinfo2 heap = mallinfo2();

  return (double)(heap.uordblks + heap.hblkhd);
#else
  return 0;
#endif
}

static void NoteHeap(void)
{
  const double grown = Heap() - meter.heap;

  if (grown > meter.count[HEAP]) meter.count[HEAP] = grown;
}

static void Pause(int polls)
{
  const double seconds = meter.depth ? Clock() - meter.resumed : 0;

  if (!polls || !meter.polls || seconds > POLLING) {
    meter.count[WORK] += seconds;
    meter.stretch[meter.stretches] += seconds;
  }
  meter.polls = polls;
}

static int Resume(int result)
{
  if (meter.depth) meter.resumed = Clock();
  return result;
}

static int CountRanks(MPI_Comm comm)
{
  int ranks;

  PMPI_Comm_size(comm, &ranks);
  return ranks;
}

static double Bytes(double count, MPI_Datatype type)
{
  int bytes;

  PMPI_Type_size(type, &bytes);
  return count * bytes;
}

static double Total(MPI_Comm comm, const int count[], MPI_Datatype type)
{
  double sum = 0;

  for (int r = CountRanks(comm) - 1; r >= 0; r--) sum += count[r];
  return Bytes(sum, type);
}

static int IsRank(MPI_Comm comm, int rank)
{
  int own;

  PMPI_Comm_rank(comm, &own);
  return own == rank;
}

static void NoteMessage(double bytes)
{
  if (!meter.depth || bytes < 0) return;
  meter.count[MESSAGES]++;
  meter.count[BYTES] += bytes;
}

/* Only one that all ranks join ends a stretch. */
static void NoteCollective(MPI_Comm comm, double bytes)
{
  if (!meter.depth || CountRanks(comm) == 1) return;
  meter.count[COLLECTIVES]++;
  meter.count[SET_UP_COLLECTIVES] += meter.settingUp;
  meter.count[BYTES] += bytes;
  if (CountRanks(comm) == CountRanks(MPI_COMM_WORLD) && meter.stretches + 1 < MOST_STRETCHES) meter.stretches++;
  NoteHeap();
}

static void NoteStart(int n, const MPI_Request request[])
{
  for (int i = 0; i < n; i++) {
    int k = kept.count - 1;

    while (k >= 0 && kept.entry[k].request != request[i]) k--;
    if (k >= 0) NoteMessage(kept.entry[k].bytes);
  }
}

static int Keep(int result, const MPI_Request *request, double bytes)
{
  kept.entry[kept.count].request = *request;
  kept.entry[kept.count].bytes   = bytes;
  kept.count += kept.count + 1 < MOST_REQUESTS;
  return result;
}

/* NOLINTBEGIN: the names and the parameters are those of MPI and PETSc. */
#define METERED(name, polls, note, parameters, ...)                                                                                        \
  int MPI_##name parameters                                                                                                                \
  {                                                                                                                                        \
    Pause(polls);                                                                                                                          \
    note;                                                                                                                                  \
    return Resume(PMPI_##name(__VA_ARGS__));                                                                                               \
  }
#define WAITS(name, parameters, ...)             METERED(name, 0, , parameters, __VA_ARGS__)
#define POLLS(name, parameters, ...)             METERED(name, 1, , parameters, __VA_ARGS__)
#define SENDS(name, parameters, ...)             METERED(name, 0, NoteMessage(Bytes(n, t)), parameters, __VA_ARGS__)
#define COLLECTIVE(name, bytes, parameters, ...) METERED(name, 0, NoteCollective(c, bytes), parameters, __VA_ARGS__)

#define OUT  const void *out, int n, MPI_Datatype t
#define IN   void *in, int m, MPI_Datatype u
#define INS  void *in, const int m[], const int first[], MPI_Datatype u
#define PEER int rank, int tag, MPI_Comm c
#define SUM  const void *out, void *in, int n, MPI_Datatype t, MPI_Op op

// clang-format off
SENDS(Send, (OUT, PEER), out, n, t, rank, tag, c)
SENDS(Isend, (OUT, PEER, MPI_Request *r), out, n, t, rank, tag, c, r)
SENDS(Issend, (OUT, PEER, MPI_Request *r), out, n, t, rank, tag, c, r)
SENDS(Sendrecv, (OUT, int to, int toTag, IN, PEER, MPI_Status *s), out, n, t, to, toTag, in, m, u, rank, tag, c, s)
METERED(Start, 0, NoteStart(1, r), (MPI_Request *r), r)
METERED(Startall, 0, NoteStart(n, r), (int n, MPI_Request r[]), n, r)
WAITS(Recv, (IN, PEER, MPI_Status *s), in, m, u, rank, tag, c, s)
WAITS(Irecv, (IN, PEER, MPI_Request *r), in, m, u, rank, tag, c, r)
WAITS(Probe, (PEER, MPI_Status *s), rank, tag, c, s)
WAITS(Wait, (MPI_Request *r, MPI_Status *s), r, s)
WAITS(Waitall, (int n, MPI_Request r[], MPI_Status *s), n, r, s)
WAITS(Waitany, (int n, MPI_Request r[], int *which, MPI_Status *s), n, r, which, s)
WAITS(Waitsome, (int n, MPI_Request r[], int *done, int which[], MPI_Status s[]), n, r, done, which, s)

POLLS(Iprobe, (PEER, int *flag, MPI_Status *s), rank, tag, c, flag, s)
POLLS(Test, (MPI_Request *r, int *flag, MPI_Status *s), r, flag, s)
POLLS(Testall, (int n, MPI_Request r[], int *flag, MPI_Status s[]), n, r, flag, s)
COLLECTIVE(Barrier, 0, (MPI_Comm c), c)
COLLECTIVE(Ibarrier, 0, (MPI_Comm c, MPI_Request *r), c, r)
COLLECTIVE(Bcast, Bytes(m, u), (IN, int root, MPI_Comm c), in, m, u, root, c)
COLLECTIVE(Allreduce, Bytes(n, t), (SUM, MPI_Comm c), out, in, n, t, op, c)
COLLECTIVE(Iallreduce, Bytes(n, t), (SUM, MPI_Comm c, MPI_Request *r), out, in, n, t, op, c, r)
COLLECTIVE(Reduce, Bytes(n, t), (SUM, int root, MPI_Comm c), out, in, n, t, op, root, c)
COLLECTIVE(Reduce_scatter_block, CountRanks(c) * Bytes(n, t), (SUM, MPI_Comm c), out, in, n, t, op, c)
COLLECTIVE(Scan, Bytes(n, t), (SUM, MPI_Comm c), out, in, n, t, op, c)
COLLECTIVE(Exscan, Bytes(n, t), (SUM, MPI_Comm c), out, in, n, t, op, c)
COLLECTIVE(Allgather, CountRanks(c) * Bytes(m, u), (OUT, IN, MPI_Comm c), out, n, t, in, m, u, c)
COLLECTIVE(Alltoall, CountRanks(c) * Bytes(m, u), (OUT, IN, MPI_Comm c), out, n, t, in, m, u, c)
COLLECTIVE(Allgatherv, Total(c, m, u), (OUT, INS, MPI_Comm c), out, n, t, in, m, first, u, c)
COLLECTIVE(Gather, IsRank(c, root) ? CountRanks(c) * Bytes(m, u) : 0, (OUT, IN, int root, MPI_Comm c), out, n, t, in, m, u, root, c)
COLLECTIVE(Gatherv, IsRank(c, root) ? Total(c, m, u) : 0, (OUT, INS, int root, MPI_Comm c), out, n, t, in, m, first, u, root, c)
COLLECTIVE(Scatter, IsRank(c, root) ? CountRanks(c) * Bytes(n, t) : 0, (OUT, IN, int root, MPI_Comm c), out, n, t, in, m, u, root, c)
COLLECTIVE(Scatterv, IsRank(c, root) ? Total(c, n, t) : 0,
           (const void *out, const int n[], const int at[], MPI_Datatype t, IN, int root, MPI_Comm c), out, n, at, t, in, m, u, root, c)
COLLECTIVE(Alltoallv, Total(c, n, t), (const void *out, const int n[], const int at[], MPI_Datatype t, INS, MPI_Comm c),
           out, n, at, t, in, m, first, u, c)
COLLECTIVE(Comm_dup, 0, (MPI_Comm c, MPI_Comm *made), c, made)
COLLECTIVE(Comm_create, 0, (MPI_Comm c, MPI_Group group, MPI_Comm *made), c, group, made)
COLLECTIVE(Comm_split, 0, (MPI_Comm c, int colour, int key, MPI_Comm *made), c, colour, key, made)
COLLECTIVE(Comm_split_type, 0, (MPI_Comm c, int kind, int key, MPI_Info info, MPI_Comm *made), c, kind, key, info, made)
// clang-format on

int MPI_Send_init(OUT, PEER, MPI_Request *r)
{
  return Keep(PMPI_Send_init(out, n, t, rank, tag, c, r), r, Bytes(n, t));
}

int MPI_Recv_init(IN, PEER, MPI_Request *r)
{
  return Keep(PMPI_Recv_init(in, m, u, rank, tag, c, r), r, -1);
}

int KSPSetUp(void *ksp);
int KSPSolve(void *ksp, void *b, void *x);
/* NOLINTEND */

static double Flops(void)
{
  const double *logged = (const double *)dlsym(RTLD_DEFAULT, "petsc_TotalFlops");

  return logged ? *logged : 0;
}

static void Enter(int settingUp)
{
  if (meter.depth++) return;
  if (meter.heap == 0) meter.heap = Heap();
  meter.settingUp = settingUp;
  meter.count[FLOPS] -= Flops();
  (void)Resume(0);
}

/* A program that times its phases has a barrier between them. */
static int Leave(int result)
{
  if (meter.depth == 1) {
    Pause(0);
    NoteHeap();
    meter.count[FLOPS] += Flops();
    meter.stretches += meter.stretches + 1 < MOST_STRETCHES;
  }
  meter.depth--;
  return result;
}

int KSPSetUp(void *ksp)
{
  int (*const setUp)(void *) = (int (*)(void *))dlsym(RTLD_NEXT, "KSPSetUp");

  Enter(1);
  return Leave(setUp(ksp));
}

int KSPSolve(void *ksp, void *b, void *x)
{
  int (*const solve)(void *, void *, void *) = (int (*)(void *, void *, void *))dlsym(RTLD_NEXT, "KSPSolve");

  Enter(0);
  return Leave(solve(ksp, b, x));
}

int MPI_Finalize(void)
{
  static const char *const names[COUNTS] = {"work", "messages", "sent", "collectives", "early", "flops", "heap"};
  double                   path          = 0;

  PMPI_Allreduce(MPI_IN_PLACE, meter.count, COUNTS, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  PMPI_Allreduce(MPI_IN_PLACE, &meter.stretches, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD);
  PMPI_Allreduce(MPI_IN_PLACE, meter.stretch, meter.stretches + 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
  for (int s = 0; s <= meter.stretches; s++) path += meter.stretch[s];
  if (IsRank(MPI_COMM_WORLD, 0)) {
    printf("path        %g\n", path);
    for (int i = 0; i < COUNTS; i++) printf("%-11s %g\n", names[i], meter.count[i]);
    (void)fflush(stdout);
  }
  return PMPI_Finalize();
}
