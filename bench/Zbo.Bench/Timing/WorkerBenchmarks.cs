using System.Diagnostics;
using BenchmarkDotNet.Attributes;

namespace Zbo.Bench;

/// <summary>An objective that computes for 50 µs, at n = m = 50.</summary>
public class BusyObjective
{
    private readonly BilevelProblem problem = new(Busy(Cheap.Upper), Busy(Cheap.Lower), new double[50], new double[50]);

    [Params("penalty", "auto")]
    public string Solver { get; set; } = "";

    [Benchmark]
    public BilevelResult OneWorker() => Solve(1);

    [Benchmark(Baseline = true)]
    public BilevelResult TwoWorkers() => Solve(2);

    private static Objective Busy(Objective cost) => (x, y, seed) =>
    {
        var until = Stopwatch.GetTimestamp() + (Stopwatch.Frequency / 20_000);
        var value = cost(x, y, seed);
        while (Stopwatch.GetTimestamp() < until)
        {
        }

        return value;
    };

    private BilevelResult Solve(int workers) =>
        Bilevel.Solve(problem, new SolveOptions { Method = Solver == "auto" ? new AutoMethod() : Cheap.Penalty(100), MaxEvaluations = 6000, Workers = workers });
}

/// <summary>Auto on an objective that waits 10 ms, at n = m = 50.</summary>
public class WaitingObjective
{
    private readonly BilevelProblem problem = Waiting(50, TimeSpan.FromMilliseconds(10));

    internal static BilevelProblem Waiting(int size, TimeSpan wait)
    {
        AsyncObjective After(Objective cost) => async (x, y, seed, cancellation) =>
        {
            await Task.Delay(wait, cancellation);
            return cost(x.Span, y.Span, seed);
        };
        return new(After(Cheap.Upper), After(Cheap.Lower), new double[size], new double[size]);
    }

    [Benchmark]
    public BilevelResult OneWorker() => Solve(1);

    [Benchmark(Baseline = true)]
    public BilevelResult ThirtyTwoWorkers() => Solve(32);

    private BilevelResult Solve(int workers) => Bilevel.Solve(problem, new SolveOptions { MaxEvaluations = 1500, Workers = workers });
}
