using System.Diagnostics;
using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>Hyper-representation at n = 8192, m = 128: Auto against a grid of penalty methods, and on the experiments' instance.</summary>
internal static class LargeProblem
{
    public static IEnumerable<string> Table(long budget)
    {
        var (ready, bright) = (HyperRepresentation.OnDigits(1), new Instance());
        var grid =
            from outer in new[] { 1e-2, 3e-2, 6e-2 }
            from inner in new[] { 2e-4, 6e-4, 2e-3 }
            select Listing.Penalty with { OuterStep = outer, InnerStep = inner };
        var tuned = grid.AsParallel().AsOrdered().Select(method => (Method: method, Psi: Reached(ready, ready.Problem, method, budget, 1))).ToList().MinBy(run => run.Psi).Method;
        yield return "| Pixels up to | Evaluations | Method | Seeds | ψ at the start | At the end: mean | least | most |\n|--:|--:|---|--:|--:|--:|--:|--:|";
        yield return Row(1, ready, ready.Problem, ($"Penalty, α = {tuned.OuterStep}, β = {tuned.InnerStep}", tuned), budget, 6);
        yield return Row(1, ready, ready.Problem, ("Auto", new AutoMethod()), budget, 6);
        yield return Row(4, bright.Exact, bright.Exact.Problem.WithCosts(bright.Upper, bright.Lower), ("Auto", new AutoMethod()), 1_000_000, 10);
        yield return $"\nAuto spends {100 * ShareInObjective(ready.Problem, budget):F0}% of a run of the first kind inside the objective.";
    }

    private static string Row(int brightest, ReadyProblem exact, BilevelProblem problem, (string Name, BilevelMethod Method) named, long budget, int seeds)
    {
        double[] ends = [.. Enumerable.Range(1, seeds).AsParallel().Select(seed => Reached(exact, problem, named.Method, budget, seed))];
        return $"| {brightest} | {budget:N0} | {named.Name} | {seeds} | {exact.Psi(problem.StartX):F4} | {ends.Average():F4} | {ends.Min():F4} | {ends.Max():F4} |";
    }

    private static double Reached(ReadyProblem exact, BilevelProblem problem, BilevelMethod method, long budget, int seed) =>
        Bilevel.Solve(problem, new SolveOptions { Method = method, Seed = seed, MaxEvaluations = budget }) is { StopReason: not StopReason.Diverged } result
            ? exact.Psi(result.X)
            : double.PositiveInfinity;

    private static double ShareInObjective(BilevelProblem problem, long budget)
    {
        var inside = new Stopwatch();
        Objective Timed(Objective cost) => (x, y, seed) =>
        {
            inside.Start();
            var value = cost(x, y, seed);
            inside.Stop();
            return value;
        };
        var whole = Stopwatch.StartNew();
        Bilevel.Solve(problem.WithCosts(Timed(problem.Upper!), Timed(problem.Lower!)), new SolveOptions { Seed = 1, MaxEvaluations = budget });
        return inside.Elapsed / whole.Elapsed;
    }
}
