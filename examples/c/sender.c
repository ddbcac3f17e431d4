/* Sends raw little-endian int16 samples from stdin to a receiver.

   It pads a short last window with its mean, says so, and sends no capture time. It exits with 0
   once its frames have left, 1 if the receiver is absent or stalls for -t, and 2 on a bad argument.
   Each key in the environment is the 40 characters quoted in a file from `onebit-rx keygen`. */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <zmq.h>

#include "onebit_hadamard.h"

enum { FRAME_BITS = 512, KEY_CHARACTERS = 40, EXIT_USAGE = 2 };

static const char USAGE[] =
    "usage: sender [-n N] [-m M] [-s SEED] [-f FOLDS|auto] [-p PERCENT] [-t TIMEOUT_MS]\n"
    "              ENDPOINT SENSOR\n"
    "It reads raw little-endian int16 samples. Defaults: -n 1000 -m 4000 -s 1 -p 10 -t 5000.\n"
    "With -f, even -f 0, the matrix is a Hadamard one. Without, it is Gaussian.\n"
    "-p is the worst share of flipped bits that -f auto allows for.\n"
    "For CURVE, set ONEBIT_SERVER_KEY, ONEBIT_PUBLIC_KEY and ONEBIT_SECRET_KEY (Z85).\n";

static void fail(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    fputs("sender: ", stderr);
    vfprintf(stderr, format, arguments);
    fputs("\n", stderr);
    va_end(arguments);
    exit(status);
}

static uint32_t parse_number(const char *name, const char *text, uint32_t least, uint32_t most)
{
    char *end;
    unsigned long long value = strtoull(text, &end, 10);
    /* strtoull alone would accept a minus sign. */
    if (*text < '0' || *text > '9' || *end || value < least || value > most)
        fail(EXIT_USAGE, "%s must be from %" PRIu32 " to %" PRIu32 ", not '%s'", name, least, most,
             text);
    return (uint32_t)value;
}

static uint32_t random_boot_id(void)
{
    uint32_t boot = 0;
    FILE *source = fopen("/dev/urandom", "rb");
    if (!source || fread(&boot, sizeof boot, 1, source) != 1)
        fail(EXIT_FAILURE, "cannot read a boot id from /dev/urandom");
    fclose(source);
    return boot;
}

static void set_option(void *socket, int option, int value)
{
    if (zmq_setsockopt(socket, option, &value, sizeof value) != 0)
        fail(EXIT_FAILURE, "cannot set up the socket: %s", zmq_strerror(errno));
}

/* From the environment, since every user can read a command line. */
static void set_keys(void *socket)
{
    const char *names[] = {"ONEBIT_SERVER_KEY", "ONEBIT_PUBLIC_KEY", "ONEBIT_SECRET_KEY"};
    const int options[] = {ZMQ_CURVE_SERVERKEY, ZMQ_CURVE_PUBLICKEY, ZMQ_CURVE_SECRETKEY};
    if (!getenv(names[0]) && !getenv(names[1]) && !getenv(names[2]))
        return;
    if (!zmq_has("curve"))
        fail(EXIT_FAILURE, "this libzmq was built without CURVE");
    for (int i = 0; i < 3; i++) {
        const char *key = getenv(names[i]);
        if (!key || strlen(key) != KEY_CHARACTERS ||
            zmq_setsockopt(socket, options[i], key, KEY_CHARACTERS + 1) != 0)
            fail(EXIT_USAGE, "%s must be a key of %d Z85 characters", names[i], KEY_CHARACTERS);
    }
}

static void *connect_to_receiver(void *context, const char *endpoint, int timeout_ms)
{
    void *socket = zmq_socket(context, ZMQ_PUSH);
    if (!socket)
        fail(EXIT_FAILURE, "cannot open a socket: %s", zmq_strerror(errno));
    set_option(socket, ZMQ_IMMEDIATE, 1); /* Or frames would queue for an absent receiver */
    set_option(socket, ZMQ_SNDTIMEO, timeout_ms);
    set_option(socket, ZMQ_LINGER, timeout_ms);
    /* Notice a dead link: while frames wait, while none do, and while connecting. */
    set_option(socket, ZMQ_TCP_MAXRT, 30000);
    set_option(socket, ZMQ_TCP_KEEPALIVE, 1);
    set_option(socket, ZMQ_TCP_KEEPALIVE_IDLE, 10);
    set_option(socket, ZMQ_TCP_KEEPALIVE_INTVL, 5);
    set_option(socket, ZMQ_CONNECT_TIMEOUT, 3000);
    set_option(socket, ZMQ_IPV6, strchr(endpoint, '[') != NULL);
    set_keys(socket);
    if (zmq_connect(socket, endpoint) != 0)
        fail(EXIT_USAGE, "cannot connect to '%s': %s", endpoint, zmq_strerror(errno));
    zmq_pollitem_t writable = {socket, 0, ZMQ_POLLOUT, 0};
    if (zmq_poll(&writable, 1, timeout_ms) != 1)
        fail(EXIT_FAILURE, "no receiver at %s, or the keys do not match", endpoint);
    return socket;
}

/* Returns 0 once the input has ended. */
static int read_window(int16_t *samples, uint32_t length)
{
    uint32_t count = 0;
    int64_t total = 0;
    for (int low, high; count < length && (low = getchar()) != EOF; count++) {
        if ((high = getchar()) == EOF) {
            fputs("sender: dropped half a sample at the end of the input\n", stderr);
            break;
        }
        samples[count] = (int16_t)((high < 128 ? high : high - 256) * 256 + low);
        total += samples[count];
    }
    if (ferror(stdin))
        fail(EXIT_FAILURE, "cannot read the input: %s", strerror(errno));
    if (count == 0)
        return 0;
    if (count < length)
        fprintf(stderr, "sender: padded the last window from %" PRIu32 " to %" PRIu32 " samples\n",
                count, length);
    /* Zeros would add a step to a signal with an offset. */
    for (uint32_t j = count; j < length; j++)
        samples[j] = (int16_t)(total / count);
    return 1;
}

/* `hadamard` is NULL for the Gaussian matrix. */
static void send_window(void *socket, const onebit_matrix *matrix, onebit_hadamard *hadamard,
                        const onebit_window *window)
{
    uint8_t frame[ONEBIT_FRAME_BYTES(FRAME_BITS)];
    if (hadamard && onebit_measure(hadamard, window->samples) != ONEBIT_OK)
        fail(EXIT_FAILURE, "the encoder refused its arguments");
    for (uint32_t row = 0; row < matrix->measurements; row += FRAME_BITS) {
        uint32_t left = matrix->measurements - row, bits = left < FRAME_BITS ? left : FRAME_BITS;
        onebit_status status = hadamard
                                   ? onebit_frame(hadamard, window, row, bits, frame, sizeof frame)
                                   : onebit_encode(matrix, window, row, bits, frame, sizeof frame);
        if (status != ONEBIT_OK)
            fail(EXIT_FAILURE, "the encoder refused its arguments");
        if (zmq_send(socket, frame, ONEBIT_FRAME_BYTES(bits), 0) < 0)
            fail(EXIT_FAILURE, "cannot send window %" PRIu32 ": %s", window->number,
                 errno == EAGAIN ? "the receiver has gone or stalled" : zmq_strerror(errno));
    }
}

static int64_t monotonic_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* libzmq drops what is left when the linger runs out, and only the time taken shows it. */
static void flush_and_close(void *context, void *socket, int timeout_ms)
{
    int64_t start = monotonic_ms();
    zmq_close(socket);
    if (zmq_ctx_term(context) != 0 || monotonic_ms() - start >= timeout_ms)
        fail(EXIT_FAILURE, "the last frames did not leave: the receiver has gone or stalled");
}

int main(int argc, char **argv)
{
    static int16_t samples[ONEBIT_MAX_DIMENSION];
    onebit_matrix matrix = {.signal_length = 1000, .measurements = 4000, .seed = 1};
    static int32_t work[ONEBIT_WORK_WORDS(ONEBIT_MAX_DIMENSION, ONEBIT_MAX_DIMENSION)];
    onebit_hadamard hadamard = {.work = work, .work_words = sizeof work / sizeof *work,
                                .design_flip_rate = 0.1f};
    int timeout_ms = 5000, is_hadamard = 0, option;
    while ((option = getopt(argc, argv, "n:m:s:f:p:t:h")) != -1) {
        if (option == 'n')
            matrix.signal_length = parse_number("N", optarg, 1, ONEBIT_MAX_DIMENSION);
        else if (option == 'm')
            matrix.measurements = parse_number("M", optarg, 1, ONEBIT_MAX_DIMENSION);
        else if (option == 's')
            matrix.seed = parse_number("SEED", optarg, 0, UINT32_MAX);
        else if (option == 'f') {
            int is_auto = strcmp(optarg, "auto") == 0;
            hadamard.folds =
                is_auto ? ONEBIT_AUTO : parse_number("FOLDS", optarg, 0, ONEBIT_MAX_FOLDS);
            is_hadamard = 1;
        } else if (option == 'p')
            hadamard.design_flip_rate = (float)parse_number("PERCENT", optarg, 0, 45) / 100;
        else if (option == 't')
            timeout_ms = (int)parse_number("TIMEOUT_MS", optarg, 1, INT32_MAX);
        else {
            fputs(USAGE, option == 'h' ? stdout : stderr);
            return option == 'h' ? EXIT_SUCCESS : EXIT_USAGE;
        }
    }
    if (argc - optind != 2) {
        fputs(USAGE, stderr);
        return EXIT_USAGE;
    }
    if (hadamard.folds == ONEBIT_AUTO && matrix.measurements < ONEBIT_LEAST_AUTO_MEASUREMENTS)
        fail(EXIT_USAGE, "-f auto needs an M of %d or more", ONEBIT_LEAST_AUTO_MEASUREMENTS);
    hadamard.signal_length = matrix.signal_length;
    hadamard.measurements = matrix.measurements;
    hadamard.seed = matrix.seed;
    onebit_window window = {.sensor = parse_number("SENSOR", argv[optind + 1], 0, UINT32_MAX),
                            .samples = samples};

    void *context = zmq_ctx_new();
    void *socket = connect_to_receiver(context, argv[optind], timeout_ms);
    uint64_t sent = 0;
    for (; read_window(samples, matrix.signal_length); sent++) {
        window.number = (uint32_t)sent;
        if (window.number == 0) /* At the start, and whenever the number wraps */
            window.boot = random_boot_id();
        send_window(socket, &matrix, is_hadamard ? &hadamard : NULL, &window);
    }
    flush_and_close(context, socket, timeout_ms);
    printf("windows sent: %" PRIu64 "\n", sent);
    return EXIT_SUCCESS;
}
