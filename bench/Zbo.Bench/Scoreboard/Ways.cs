using Zbo.Problems;

namespace Zbo.Bench;

/// <summary>Every way of stating one problem of the set. None moves its minimum.</summary>
internal sealed class Ways
{
    // The boxes of the ways that need finite ones. They are wide enough to hold every answer.
    private const double WidestX = 6, WidestY = 40;

    private readonly ReadyProblem ready;
    private readonly Statement plain;
    private readonly Objective upper, lower;
    private readonly Core.Box xBox, yBox;
    private readonly double[] minimiser;

    public Ways(ReadyProblem ready, double target)
    {
        var (core, problem) = (ready.CoreProblem, ready.Problem);
        (this.ready, plain, upper, lower) = (ready, Statement.Of(ready, target), problem.Upper!, problem.Lower!);
        static Core.Box Within(Core.Box? box, int size, double widest)
        {
            var own = box ?? Core.BoxModule.unbounded(size);
            return new([.. own.Min.Select(min => Math.Max(min, -widest))], [.. own.Max.Select(max => Math.Min(max, widest))]);
        }

        (xBox, yBox) = (Within(Core.RegionModule.box(core.XRegion)?.Value, core.StartX.Length, WidestX), Within(core.YBox?.Value, core.StartY.Length, WidestY));
        minimiser = Scoring.Descend(ready, core.StartX);
    }

    public static (string Name, Func<Ways, Statement> State)[] All { get; } =
    [
        ("two costs", ways => ways.plain),
        ("cost and solver", ways => ways.plain with { Problem = ways.plain.Problem.WithSolver(ways.Solver) }),
        ("solver alone", ways => ways.Alone(ways.plain)),
        ("100 calls", ways => ways.Alone(ways.Boxed) with { Options = new() { MaxResponses = 100 }, Target = Math.Max(ways.plain.Target, 5e-2) }),
        ("slack constraints", ways => ways.Slack()),
        ("bounds as constraints", ways => ways.BoundsAsConstraints()),
        ("maximised", ways => Times(-1, ways.plain)),
        ("other units", ways => Times(1e-3, Statement.Of(ways.ready.WithVariableUnits(2, hinted: true, 1), ways.plain.Target))),
        ("log scales", ways => ways.LogScales()),
        ("integers", ways => ways.Integers(isAlone: false)),
        ("integers and solver", ways => ways.Integers(isAlone: true)),
        ("worst case", ways => ways.WorstCase(hasOneCost: true)),
        ("opposed costs", ways => ways.WorstCase(hasOneCost: false).Globally()),
        ("global", ways => ways.Boxed.Globally()),
        ("global, ripples", ways => ways.Rippled().Globally()),
        ("wall of failures", ways => ways.Walled()),
    ];

    private FollowerSolver Solver => (x, _, _) => ready.Response(x.ToArray());

    private Statement Boxed => plain with { Problem = plain.Problem with { XSet = Set(xBox), YSet = Set(yBox) } };

    private static FeasibleSet Set(Core.Box box, Func<double[], double[]>? map = null) => FeasibleSet.Box(map?.Invoke(box.Min) ?? box.Min, map?.Invoke(box.Max) ?? box.Max);

    /// <summary>Both costs times a factor. A negative one makes them values to maximise.</summary>
    private static Statement Times(double factor, Statement stated)
    {
        var (upper, lower) = (stated.Problem.Upper!, stated.Problem.Lower!);
        var problem = stated.Problem.WithCosts((x, y, seed) => factor * upper(x, y, seed), (x, y, seed) => factor * lower(x, y, seed));
        return new(problem with { MaximiseUpper = factor < 0, MaximiseLower = factor < 0 }, x => factor * stated.Psi(x), factor * stated.Best, stated.Target)
        {
            BestNear = x => factor * stated.BestNear!(x),
        };
    }

    private Statement Alone(Statement stated) => stated with { Problem = (stated.Problem with { Follower = FollowerKind.Solver }).WithSolver(Solver) };

    private Statement Slack() => plain with
    {
        Problem = plain.Problem.AtMost(Level.Upper, (x, y) => x[0] + y[0], WidestX + WidestY).AtLeast(Level.Lower, (_, y) => y[^1], -WidestY),
    };

    private Statement BoundsAsConstraints() => plain with
    {
        Problem = (plain.Problem with { XSet = FeasibleSet.Everywhere, YSet = FeasibleSet.Everywhere })
            .EachAtLeast(Level.Upper, (x, _, values) => x.CopyTo(values), xBox.Min)
            .EachAtMost(Level.Upper, (x, _, values) => x.CopyTo(values), xBox.Max)
            .EachAtLeast(Level.Lower, (_, y, values) => y.CopyTo(values), yBox.Min),
        BestNear = x => plain.BestNear!(Core.BoxModule.clamp(xBox, x)),
    };

    /// <summary>The problem in other variables for x, with the maps to them and back.</summary>
    private Statement InOtherX(Func<double[], double[]> into, Func<double[], double[]> back) => plain with
    {
        Problem = Boxed.Problem.WithCosts((x, y, seed) => upper(back([.. x]), y, seed), (x, y, seed) => lower(back([.. x]), y, seed)) with { StartX = into([.. plain.Problem.StartX]), XSet = Set(xBox, into) },
        Psi = x => plain.Psi(back(x)),
        BestNear = x => plain.BestNear!(back(x)),
    };

    private Statement LogScales()
    {
        var stated = InOtherX(x => Array.ConvertAll(x, Math.Exp), x => Array.ConvertAll(x, entry => Math.Log(entry)));
        return stated with { Problem = stated.Problem with { XLogarithmic = [.. minimiser.Select(_ => true)] } };
    }

    /// <summary>The first variable counts steps from the start, of which the third is the minimum's.</summary>
    private Statement Integers(bool isAlone)
    {
        var step = Math.Abs(minimiser[0]) / 3;
        double[] Back(double[] x) => [x[0] * step, .. x[1..]];
        var stated = InOtherX(x => [Math.Truncate(Math.Round(x[0] / step, 6)), .. x[1..]], Back);
        var problem = stated.Problem with { XInteger = [.. minimiser.Select((_, i) => i == 0)] };
        return stated with { Problem = isAlone ? (problem with { Follower = FollowerKind.Solver }).WithSolver((x, _, _) => ready.Response(Back([.. x]))) : problem };
    }

    /// <summary>An adversary tilts ψ along the first variable, so that its two peaks are level at the minimum.</summary>
    private Statement WorstCase(bool hasOneCost)
    {
        double Cost(ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed) => upper(x, ready.Response(x.ToArray()), seed) + (y[0] * (x[0] - minimiser[0])) + (y[0] * y[0]) - 1;
        var problem = hasOneCost ? BilevelProblem.WorstCase(Cost, plain.Problem.StartX, [0.5]) : new(Cost, (x, y, seed) => -Cost(x, y, seed), plain.Problem.StartX, [0.5]);
        return plain with { Problem = problem with { XSet = Set(xBox), YSet = FeasibleSet.Box(-1, 1) }, Psi = x => plain.Psi(x) + Math.Abs(x[0] - minimiser[0]), BestNear = null };
    }

    private Statement Rippled()
    {
        double Ripples(ReadOnlySpan<double> x) => x.ToArray().Zip(minimiser, (at, best) => 0.1 * (1 - Math.Cos(15 * (at - best)))).Sum();
        return plain with { Problem = Boxed.Problem.WithCosts((x, y, seed) => upper(x, y, seed) + Ripples(x), lower), Psi = x => plain.Psi(x) + Ripples(x), BestNear = null };
    }

    /// <summary>Every evaluation fails a little beyond the minimum, in each variable.</summary>
    private Statement Walled()
    {
        Objective Failing(Objective cost) => (x, y, seed) => x.ToArray().Zip(minimiser).Any(pair => (pair.First - pair.Second) * Math.Sign(pair.Second) > 0.05) ? double.NaN : cost(x, y, seed);
        return plain with { Problem = plain.Problem.WithCosts(Failing(upper), Failing(lower)) };
    }
}
