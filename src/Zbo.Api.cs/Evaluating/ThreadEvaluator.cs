using System.Diagnostics;
using System.Runtime.ExceptionServices;

namespace Zbo;

/// <summary>
/// Evaluates on the calling thread and on helper threads of its own. The shared pool is no use here: an inner step
/// is a handful of points, and waking a pooled thread takes longer than evaluating them.
/// </summary>
internal sealed class ThreadEvaluator(SerialEvaluator serial, int workers) : IEvaluator, IDisposable
{
    // A batch shorter than this is over before a helper could join it.
    private const double ShareAboveMicroseconds = 40, ShareCheapAboveMicroseconds = 400;

    // Slower points are handed out one by one, so that no worker is left with a long tail.
    private const double ChunkBelowMicroseconds = 20;

    // Reading the clock costs as much as a cheap point, so batches that stay on one thread are timed only now and then.
    private const int TimeEvery = 16;

    private readonly object wakeUp = new();
    private readonly long spinTicks = workers <= Environment.ProcessorCount ? Stopwatch.Frequency / 2000 : 0;
    private volatile Job? current;
    private volatile bool isDisposed;
    private int helpers;
    private int sleepers;
    private int untimed;
    private double microsecondsPerPoint = double.PositiveInfinity;

    private bool IsCheap => microsecondsPerPoint < 7;

    public void Evaluate(EvaluationBatch batch, CancellationToken cancellation)
    {
        var count = batch.Count;
        var isShared = count > 1 && count * microsecondsPerPoint > (IsCheap ? ShareCheapAboveMicroseconds : ShareAboveMicroseconds);
        if (!isShared && ++untimed % TimeEvery != 0)
        {
            serial.Evaluate(batch, cancellation);
            return;
        }

        var job = new Job(batch, microsecondsPerPoint < ChunkBelowMicroseconds ? Math.Max(1, count / (4 * workers)) : 1, cancellation);
        if (isShared)
        {
            Publish(job, count);
        }

        var started = Stopwatch.GetTimestamp();
        var own = Work(job);
        if (own > 0)
        {
            microsecondsPerPoint = Stopwatch.GetElapsedTime(started).TotalMicroseconds / own;
        }

        job.Wait(spinTicks);
        job.Error?.Throw();
    }

    public void Dispose()
    {
        isDisposed = true;
        lock (wakeUp)
        {
            Monitor.PulseAll(wakeUp);
        }
    }

    private void Publish(Job job, int count)
    {
        current = job;
        for (; helpers < Math.Min(workers, count) - 1; helpers++)
        {
            new Thread(Help) { IsBackground = true, Name = "Zbo worker" }.Start();
        }

        Interlocked.MemoryBarrier();
        if (Volatile.Read(ref sleepers) > 0)
        {
            lock (wakeUp)
            {
                Monitor.PulseAll(wakeUp);
            }
        }
    }

    private void Help()
    {
        Job? seen = null;
        while (!isDisposed)
        {
            // Cheap points are shared only in large batches, which can wait for a wake-up; spinning would just slow the solver.
            var until = Stopwatch.GetTimestamp() + (IsCheap ? 0 : spinTicks);
            while (current == seen && Stopwatch.GetTimestamp() < until)
            {
                Thread.SpinWait(8);
            }

            if (current == seen)
            {
                Sleep(seen);
            }
            else
            {
                seen = current;
                Work(seen!);
            }
        }
    }

    private void Sleep(Job? seen)
    {
        lock (wakeUp)
        {
            Interlocked.Increment(ref sleepers);
            while (current == seen && !isDisposed)
            {
                Monitor.Wait(wakeUp);
            }

            Interlocked.Decrement(ref sleepers);
        }
    }

    private int Work(Job job)
    {
        Microsoft.FSharp.Core.FSharpFunc<int, Core.Point>? reader = null;
        var done = 0;
        while (job.TryClaim(out var start, out var end))
        {
            try
            {
                if (job.Error is null)
                {
                    serial.Evaluate(job.Batch, reader ??= job.Batch.NewReader(), start, end, job.Cancellation);
                }
            }
            catch (Exception error)
            {
                job.Error ??= ExceptionDispatchInfo.Capture(error);
            }

            done += end - start;
            job.Finish(end - start);
        }

        return done;
    }

    private sealed class Job(EvaluationBatch batch, int chunk, CancellationToken cancellation)
    {
        private readonly int count = batch.Count;
        private int claimed;
        private int finished;
        private int isAwaited;

        public EvaluationBatch Batch => batch;

        public CancellationToken Cancellation => cancellation;

        public ExceptionDispatchInfo? Error { get; set; }

        public bool TryClaim(out int start, out int end)
        {
            start = Interlocked.Add(ref claimed, chunk) - chunk;
            end = Math.Min(count, start + chunk);
            return start < count;
        }

        public void Finish(int points)
        {
            if (Interlocked.Add(ref finished, points) == count && Volatile.Read(ref isAwaited) == 1)
            {
                lock (this)
                {
                    Monitor.Pulse(this);
                }
            }
        }

        public void Wait(long spinTicks)
        {
            var until = Stopwatch.GetTimestamp() + spinTicks;
            while (Volatile.Read(ref finished) < count && Stopwatch.GetTimestamp() < until)
            {
                Thread.SpinWait(4);
            }

            if (Volatile.Read(ref finished) < count)
            {
                lock (this)
                {
                    Interlocked.Exchange(ref isAwaited, 1);
                    while (Volatile.Read(ref finished) < count)
                    {
                        Monitor.Wait(this);
                    }
                }
            }
        }
    }
}
