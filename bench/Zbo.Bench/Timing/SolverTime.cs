using System.Diagnostics;

namespace Zbo.Bench;

/// <summary>Zbo's own time for each call of a solver alone, which here only copies x.</summary>
internal static class SolverTime
{
    public static IEnumerable<string> Table()
    {
        yield return "| n | ψ | Constraints | Batch size | Calls | Search at the end | ms a call | Longest step, s |\n|--:|---|--:|--:|--:|---|--:|--:|";

        // Compiles the code, which is no part of a step's time.
        Row(5, true, 2, 1, 100);
        foreach (var (n, isStepped, constraints, batchSize, calls) in new[]
        {
            (20, true, 0, 1, 300), (20, false, 0, 1, 300), (50, false, 0, 1, 1000), (100, false, 0, 1, 1000), (200, false, 0, 1, 1000),
            (200, true, 400, 1, 100), (200, true, 400, 64, 400), (200, false, 400, 1, 300),
        })
        {
            yield return Row(n, isStepped, constraints, batchSize, calls);
        }
    }

    /// <summary>The first calls of a run. Only a ψ with steps is told of that limit, which gives it to the surrogate.</summary>
    private static string Row(int n, bool isStepped, int constraints, int batchSize, int calls)
    {
        var random = new Random(1);
        double[] Draw() => [.. Enumerable.Range(0, n).Select(_ => (2 * random.NextDouble()) - 1)];
        var (goal, normals) = (Draw(), Enumerable.Range(0, constraints).Select(_ => Draw()).ToArray());
        double Rounded(double value) => constraints > 0 ? double.Parse($"{value:G6}") : value;
        double[] Reply(double[] y) =>
        [
            Rounded(y.Select((entry, i) => (isStepped ? Math.Floor(5 * entry) / 5 : entry) - goal[i] + (0.3 * y[(i + 1) % n])).Sum(miss => Math.Log(Math.Cosh(miss)))),
            .. normals.Select((normal, k) => Rounded(Math.Pow(Core.Vec.dot(normal, y), 2) + Core.Vec.dot(normals[(k + 1) % constraints], y) - n)),
        ];
        var problem = new BilevelProblem(new double[n], new double[n])
        {
            Follower = FollowerKind.Solver,
            XSet = FeasibleSet.Box(Enumerable.Repeat(-2.0, n), Enumerable.Repeat(2.0, n)),
            UpperConstraints = new(constraints),
        };
        using var session = new BilevelSession(problem, new SolveOptions { MaxResponses = isStepped ? calls : null, Method = new AutoMethod { BatchSize = batchSize } });
        List<double> seconds = [];
        for (var made = 0; (made < calls || session.Ask() is [{ Level: Level.Upper }, ..]) && !session.IsFinished;)
        {
            made += session.Ask().Count(point => point.Level == Level.Respond);
            var replies = session.Ask().Select(point => point.Level == Level.Respond ? point.X : Reply(point.Y)).ToList();
            var started = Stopwatch.GetTimestamp();
            session.TellReplies(replies);
            seconds.Add(Stopwatch.GetElapsedTime(started).TotalSeconds);
        }

        var result = session.Result;
        return $"| {n} | {(isStepped ? "steps" : "smooth")} | {constraints} | {batchSize} | {result.Responses:N0} | {result.Strategy} | {1000 * seconds.Sum() / result.Responses:F1} | {seconds.Max():F2} |";
    }
}
