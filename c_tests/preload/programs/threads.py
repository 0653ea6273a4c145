"""Passes numbers between threads, and prints a checksum that does not depend on their order."""

import queue
import sys
import threading
import zlib

WORKERS = 4


def work(jobs: "queue.Queue[int]", sums: "list[int]") -> None:
    total = 0
    while (job := jobs.get()) >= 0:
        total += zlib.crc32(str(job).encode())
    sums.append(total)


def main(count: int) -> None:
    jobs: "queue.Queue[int]" = queue.Queue(maxsize=64)
    sums: "list[int]" = []
    workers = [threading.Thread(target=work, args=(jobs, sums)) for _ in range(WORKERS)]
    for worker in workers:
        worker.start()
    for job in [*range(count), *[-1] * WORKERS]:
        jobs.put(job)
    for worker in workers:
        worker.join()
    print(sum(sums))


main(int(sys.argv[1]))
