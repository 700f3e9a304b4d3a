using System.Diagnostics;

namespace Zbo.Cli;

/// <summary>One worker's way of running one command.</summary>
internal interface IProgram
{
    double[] Evaluate(Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed);

    /// <summary>Throws if the program has printed more answers than it was asked for.</summary>
    void RequireInStep()
    {
    }

    /// <summary>Says that no request will follow.</summary>
    void Close();

    /// <summary>Gives the program time to exit, and then ends it.</summary>
    void Finish(TimeSpan grace);
}

/// <summary>The external programs of a run. Each worker has its own processes and its own scratch folder.</summary>
internal sealed class BlackBox(Supervision supervision) : IDisposable
{
    public static readonly TimeSpan GraceAfterInterrupt = TimeSpan.FromSeconds(0.5);

    private static readonly TimeSpan Grace = TimeSpan.FromSeconds(10);

    private readonly Lazy<string> scratch = new(() => Directory.CreateTempSubdirectory("zbo-").FullName);
    private readonly List<Worker> workers = [];
    private readonly Queue<Worker> idle = new();

    public double[] Evaluate(Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed)
    {
        Worker? worker;
        lock (workers)
        {
            supervision.Cancellation.ThrowIfCancellationRequested();
            if (!idle.TryDequeue(out worker))
            {
                workers.Add(worker = NewWorker(workers.Count));
            }
        }

        try
        {
            var since = Stopwatch.GetTimestamp();
            var reply = worker.Programs[(int)level].Evaluate(level, x, y, seed);
            RequireNoSignal(Stopwatch.GetElapsedTime(since));
            return reply;
        }
        finally
        {
            lock (workers)
            {
                idle.Enqueue(worker);
                Monitor.Pulse(workers);
            }
        }
    }

    /// <summary>A result, once no program has proved to be out of step with its requests.</summary>
    public T Confirmed<T>(T result)
    {
        lock (workers)
        {
            foreach (var program in idle.SelectMany(worker => worker.Programs).Distinct())
            {
                program.RequireInStep();
            }
        }

        return result;
    }

    public void Dispose()
    {
        lock (workers)
        {
            // Evaluations still under way have been cancelled, and notice within moments.
            while (idle.Count < workers.Count && Monitor.Wait(workers, 2000))
            {
            }

            var programs = workers.SelectMany(worker => worker.Programs).Distinct().ToList();
            programs.ForEach(program => program.Close());
            var (since, grace) = (Stopwatch.GetTimestamp(), supervision.Cancellation.IsCancellationRequested ? GraceAfterInterrupt : Grace);
            programs.ForEach(program => program.Finish(grace - Stopwatch.GetElapsedTime(since)));
        }

        try
        {
            if (scratch.IsValueCreated)
            {
                supervision.Orphans.EndAll();
                Directory.Delete(scratch.Value, recursive: true);
            }
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            supervision.WarnOnce("scratch", $"The scratch folder {scratch.Value} could not be removed: {error.Message}");
        }
    }

    /// <summary>
    /// A scheduler signals every process of a job at once, and a program's partial result can outrun zbo's own handler.
    /// So an answer waits for 1% of the time that it took, and a tenth of a second at most.
    /// </summary>
    private void RequireNoSignal(TimeSpan taken)
    {
        if ((int)Math.Min(100, taken.TotalMilliseconds / 100) is > 0 and var milliseconds)
        {
            supervision.Cancellation.WaitHandle.WaitOne(milliseconds);
        }

        supervision.Cancellation.ThrowIfCancellationRequested();
    }

    private Worker NewWorker(int number)
    {
        var (spec, folder) = (supervision.Spec, Directory.CreateDirectory(Path.Combine(scratch.Value, $"worker-{number}")).FullName);
        (string, string)[] environment = [("ZBO_WORKER", $"{number}"), ("ZBO_SCRATCH", folder)];
        IProgram Program(string[] command) =>
            spec.IsOneShot ? new OneShotProgram(command, environment, folder, supervision) : new PersistentProgram(command, environment, supervision);
        string[][] commands = [spec.Upper, spec.Lower, spec.Respond ?? spec.Lower];
        var programs = commands.Select(Program).ToList();
        return new([.. commands.Select(command => programs[Array.FindIndex(commands, other => other.SequenceEqual(command))])]);
    }

    /// <summary>A program for each <see cref="Level"/>. Levels with one command share it.</summary>
    private sealed record Worker(IProgram[] Programs);
}
