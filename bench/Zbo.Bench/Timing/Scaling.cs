using System.Diagnostics;

namespace Zbo.Bench;

/// <summary>Time and peak memory against n and against the length of a run, each in a fresh process.</summary>
internal static class Scaling
{
    public static IEnumerable<string> Table()
    {
        yield return "| Method | n | Evaluations | µs an evaluation | ns an evaluation and variable | Peak MB |\n|---|--:|--:|--:|--:|--:|";
        foreach (var method in new[] { "penalty", "auto" })
        {
            foreach (var (n, budget) in new[] { (10_000, 10_000), (100_000, 10_000), (1_000_000, 10_000), (10_000, 100_000) })
            {
                yield return Processes.Run(Processes.Bench("scale", method, $"{n}", $"{budget}")).Output;
            }
        }

        // Enough budget for whole gradients, where Auto keeps secants.
        yield return Processes.Run(Processes.Bench("scale", "auto-trivial", "1000000", "30000000")).Output;
    }

    public static void Measure(string method, int n, long budget)
    {
        var problem = method == "auto-trivial" ? Cheap.Trivial(n, 1000) : new BilevelProblem(Cheap.Upper, Cheap.Lower, new double[n], new double[1000]);
        var options = new SolveOptions { Method = method == "penalty" ? Cheap.Penalty(1000) with { OuterStep = 1e-6, InnerStep = 1e-4 } : new AutoMethod(), MaxEvaluations = budget };
        var started = Stopwatch.GetTimestamp();
        var result = Bilevel.Solve(problem, options);
        var each = Stopwatch.GetElapsedTime(started).TotalMicroseconds / result.Evaluations;
        var name = result.Strategy == result.Method ? result.Method : $"{result.Method}, {result.Strategy}";
        Console.WriteLine($"| {name} | {n:N0} | {result.Evaluations:N0} | {each:F1} | {1000 * each / n:F2} | {Process.GetCurrentProcess().PeakWorkingSet64 / 1e6:F0} |");
    }
}
