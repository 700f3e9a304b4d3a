namespace Zbo.Bench;

/// <summary>What a few hundred calls of a solver reach, one at a time and in batches, against as many points at random.</summary>
internal static class FewCalls
{
    private const int Seeds = 10;

    public static IEnumerable<string> Table()
    {
        Case[] cases = [Prices(), Subsidies(), Valley()];
        yield return $"| Search | Calls | Rounds | {string.Join(" | ", cases.Select(one => one.Name))} |\n|---|--:|--:|{string.Concat(cases.Select(_ => "--:|"))}";
        foreach (var calls in new[] { 100, 300 })
        {
            yield return $"| At random | {calls} | | {string.Join(" | ", cases.Select(one => $"{Enumerable.Range(1, Seeds).Average(seed => AtRandom(one, calls, seed)):G2}"))} |";
        }

        foreach (var (size, calls) in new[] { (1, 100), (1, 300), (8, 168), (32, 320) })
        {
            var runs = cases.Select(one => Enumerable.Range(1, Seeds).AsParallel().Select(seed => Run(one, size, calls, seed)).ToList()).ToList();
            var rounds = runs.SelectMany(own => own).Average(run => run.Rounds);
            yield return $"| Auto, {size} at a time | {calls} | {rounds:F0} | {string.Join(" | ", runs.Select(own => $"{own.Average(run => run.Gap):G2}"))} |";
        }
    }

    /// <summary>The share of the start's gap that is left, and the rounds that as many workers as the batch size take.</summary>
    private static (double Gap, int Rounds) Run(Case one, int size, int calls, int seed)
    {
        var problem = new BilevelProblem(one.Start, [0.0])
        {
            Follower = FollowerKind.Solver,
            XSet = FeasibleSet.Box(one.Start.Select(_ => 0.0), one.Start.Select(_ => 10.0)),
        };
        using var session = new BilevelSession(problem, new SolveOptions { MaxResponses = calls, Seed = seed, Method = new AutoMethod { BatchSize = size } });
        var rounds = 0;
        while (!session.IsFinished)
        {
            var points = session.Ask();
            rounds += (points.Count(point => point.Level == Level.Respond) + size - 1) / size;
            session.Tell([.. points.Select(point => point.Level == Level.Respond ? one.Psi(point.X) : point.Y[0])]);
        }

        return (one.Gap([.. session.Result.X]), rounds);
    }

    private static double AtRandom(Case one, int calls, int seed)
    {
        var random = new Random(seed);
        return Math.Min(1, Enumerable.Range(0, calls).Min(_ => one.Gap([.. one.Start.Select(_ => 10 * random.NextDouble())])));
    }

    /// <summary>Each of six customers buys while its price is no higher than a rival's.</summary>
    private static Case Prices()
    {
        double[] rivals = [3, 8, 5, 2, 7, 6];
        return new("Prices, 6", [1, 1, 1, 1, 1, 1], x => -x.Zip(rivals, (price, rival) => price <= rival ? price : 0).Sum(), -rivals.Sum());
    }

    /// <summary>A firm takes the four most profitable of ten projects, and an agency pays it to take some of eight that the public values.</summary>
    private static Case Subsidies()
    {
        double[] profits = [1, 2, 4, 3, 0.5, 5, 2.5, 1.5, 6, 7], values = [9, 3, 8, 10, 4, 2, 7, 5, 0, 0];
        double Psi(double[] x) => Enumerable.Range(0, 10).OrderByDescending(i => profits[i] + x.ElementAtOrDefault(i)).Take(4).Sum(i => x.ElementAtOrDefault(i) - values[i]);

        // The least subsidy lifts each project of a set to the best profit outside it.
        double Cheapest(int[] set) => set.Sum(i => Math.Max(0, Enumerable.Range(0, 10).Except(set).Max(j => profits[j]) - profits[i]) is var paid && (i < 8 || paid == 0) ? paid - values[i] : double.PositiveInfinity);
        var sets = Enumerable.Range(0, 1 << 10).Select(bits => Enumerable.Range(0, 10).Where(i => ((bits >> i) & 1) == 1).ToArray()).Where(set => set.Length == 4);
        return new("Subsidies, 8", new double[8], Psi, sets.Min(Cheapest));
    }

    private static Case Valley() =>
        new("Smooth, 5", [1, 9, 2, 8, 3], x => x.Select((entry, i) => Math.Log(Math.Cosh((entry - 5 + (0.8 * (x[(i + 1) % 5] - 5))) / 2))).Sum(), 0);

    private sealed record Case(string Name, double[] Start, Func<double[], double> Psi, double Least)
    {
        public double Gap(double[] x) => (Psi(x) - Least) / (Psi(Start) - Least);
    }
}
