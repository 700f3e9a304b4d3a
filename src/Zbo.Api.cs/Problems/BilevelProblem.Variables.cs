using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Zbo;

public sealed partial record BilevelProblem
{
    /// <summary>Each level's variables, where they were declared one by one.</summary>
    internal (Core.Variable[] X, Core.Variable[] Y) Declared { get; init; } = ([], []);

    /// <summary>The constraints that are known from x alone. A collection expression would need a newer FSharp.Core than F# Interactive has.</summary>
    internal FSharpList<Core.KnownLimit> XLimits { get; init; } = FSharpList<Core.KnownLimit>.Empty;

    internal bool HasChoices => Declared.X.Any(one => one.Takes.IsChoices);

    /// <summary>Whether an entry of x takes only some values: an integer, a listed value or a choice.</summary>
    internal bool IsDiscrete => XInteger?.Contains(true) == true || Declared.X.Any(one => !one.Takes.IsReal);

    /// <summary>A problem of variables that are declared by name. It has no costs yet.</summary>
    /// <example><code>
    /// var problem = BilevelProblem.FromVariables([Variable.Choice("plan", "flat", "peak"), Variable.Real("price", 0, 10)], [Variable.Real("demand", 0, 20)])
    ///     .WithNamedSolver((x, y, seed) => -x["price"] * y["demand"], (x, warmStart, seed) => [(x.Choice("plan") == "flat" ? 10 : 12) - x["price"]]);
    /// </code></example>
    /// <exception cref="ArgumentException">A variable is wrong. The message names it.</exception>
    public static BilevelProblem FromVariables(IEnumerable<Variable> x, IEnumerable<Variable> y) => FromVariables(x, Array.Empty<double>()).With(Level.Lower, y);

    /// <summary>The same with a y that is a plain list of numbers.</summary>
    public static BilevelProblem FromVariables(IEnumerable<Variable> x, IEnumerable<double> startY) => new BilevelProblem([], startY).With(Level.Upper, x);

    /// <summary>The same problem with two costs that read their variables by name.</summary>
    public BilevelProblem WithNamedCosts(NamedObjective upper, NamedObjective lower) => WithCosts(OnArrays(upper), OnArrays(lower));

    /// <summary>The same problem with the leader's cost and the follower's solver alone, which read their variables by name.</summary>
    public BilevelProblem WithNamedSolver(NamedObjective upper, NamedSolver solver)
    {
        ArgumentNullException.ThrowIfNull(solver);
        var (ofX, ofY) = (Reader(Level.Upper), Reader(Level.Lower));
        return (WithCosts(OnArrays(upper), (_, _, _) => double.NaN) with { Follower = FollowerKind.Solver }).WithSolver((x, y, seed) => solver(ofX(x), ofY(y), seed));
    }

    /// <summary>What reads x (<see cref="Level.Upper"/>) or y by name, for any other form of a cost, a constraint or a solver.</summary>
    public Func<ReadOnlySpan<double>, NamedValues> Reader(Level level)
    {
        var read = Core.NamedModule.reader(VariablesOf(level));
        return point => new(read.Invoke([.. point]));
    }

    /// <summary>
    /// The same problem with a quantity of x alone held between two limits, of which one may be infinite. The follower is never solved
    /// at an x that breaks them, and the function's calls are no evaluations. Starts that were not given move so as to keep them.
    /// </summary>
    /// <example><code>
    /// problem = problem.Keeping(x => x["tea"] + x["coffee"], max: 8);
    /// </code></example>
    /// <exception cref="ArgumentException">No x was found that keeps the limits, or the given start breaks them.</exception>
    public BilevelProblem Keeping(Func<NamedValues, double> quantity, double min = double.NegativeInfinity, double max = double.PositiveInfinity)
    {
        ArgumentNullException.ThrowIfNull(quantity);
        var limits = ListModule.OfSeq(XLimits.Append(Core.Declared.limit(min, max, FuncConvert.FromFunc((Core.Named x) => quantity(new(x))))));
        var started = Declared.X.Length > 0 && StartX.SequenceEqual(Declared.X.Select(one => one.Rest)) ? Core.Declared.started(limits, Declared.X) : null;
        return this with { XLimits = limits, Declared = (started ?? Declared.X, Declared.Y), StartX = started?.Select(one => one.Rest).ToArray() ?? StartX };
    }

    /// <summary>The same problem with a level's start, bounds, names and kinds from some variables.</summary>
    internal BilevelProblem With(Level level, IEnumerable<Variable> variables)
    {
        ArgumentNullException.ThrowIfNull(variables);
        var all = Core.Declared.create(CoreAdapter.ToCore(level), variables.Select(one => one.Declared));
        T[] Each<T>(Converter<Core.Variable, T> part) => Array.ConvertAll(all, part);
        var (start, set, names, logarithmic) = (Each(one => one.Rest), FeasibleSet.Box(Each(one => one.Least), Each(one => one.Most)), Each(one => one.Name), Each(one => one.IsLogarithmic));
        return level == Level.Upper
            ? this with { Declared = (all, Declared.Y), StartX = start, XSet = set, XNames = names, XLogarithmic = logarithmic, XInteger = Each(one => one.Takes.IsInteger) }
            : this with { Declared = (Declared.X, all), StartY = start, YSet = set, YNames = names, YLogarithmic = logarithmic, YInteger = Each(one => one.Takes.IsInteger) };
    }

    /// <summary>A level's variables as they were declared, or with just their names.</summary>
    internal Core.Variable[] VariablesOf(Level level)
    {
        var (declared, start) = level == Level.Upper ? (Declared.X, StartX) : (Declared.Y, StartY);
        return declared.Length > 0 ? declared : Core.Declared.ofNames([.. start.Select((_, i) => NameOf(level, i))], [.. start]);
    }

    private Objective OnArrays(NamedObjective cost)
    {
        ArgumentNullException.ThrowIfNull(cost);
        var (ofX, ofY) = (Reader(Level.Upper), Reader(Level.Lower));
        return (x, y, seed) => cost(ofX(x), ofY(y), seed);
    }
}
