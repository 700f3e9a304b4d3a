using Microsoft.FSharp.Control;
using Microsoft.FSharp.Core;
using AwaitedCost = Microsoft.FSharp.Core.FSharpFunc<double[], Microsoft.FSharp.Core.FSharpFunc<double[], Microsoft.FSharp.Core.FSharpFunc<int, Microsoft.FSharp.Control.FSharpAsync<double>>>>;

namespace Zbo;

/// <summary>Hands the core's models and methods to the driver that C# callers use.</summary>
public static class Runner
{
    /// <summary>Solves a model with any of the driver's options. A limit or a cancellation returns the answer so far.</summary>
    /// <example><code>
    /// let result = Runner.Solve(model, SolveOptions(Workers = 4, Checkpoint = "run.zbo"))
    /// </code></example>
    public static BilevelResult Solve(Core.Model model, SolveOptions? options = null, CancellationToken cancellation = default) =>
        Bilevel.Solve(Problem(model), Options(model, options), cancellation);

    /// <summary><see cref="Solve"/> on a thread of its own.</summary>
    public static Task<BilevelResult> SolveAsync(Core.Model model, SolveOptions? options = null, CancellationToken cancellation = default) =>
        Bilevel.SolveAsync(Problem(model), Options(model, options), cancellation);

    /// <summary>The same with these costs of x, y and a seed, which are awaited, in place of the model's own.</summary>
    public static Task<BilevelResult> SolveAsync(Core.Model model, AwaitedCost upper, AwaitedCost lower, SolveOptions? options = null, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(upper);
        ArgumentNullException.ThrowIfNull(lower);
        var problem = Problem(model).WithAsyncConstrainedCosts(Awaited(model, Core.Level.Upper, upper), Awaited(model, Core.Level.Lower, lower));
        return Bilevel.SolveAsync(problem, Options(model, options), cancellation);
    }

    /// <summary>
    /// A method of your own, for <see cref="SolveOptions.Method"/>. A checkpoint compares the name, so give a changed method a new one.
    /// </summary>
    /// <example><code>
    /// let options = SolveOptions(Method = Runner.Method("momentum", momentum))
    /// </code></example>
    public static BilevelMethod Method<TState>(string name, FSharpFunc<Core.Problem, FSharpFunc<Core.Key, Core.Method<TState>>> create)
    {
        ArgumentException.ThrowIfNullOrWhiteSpace(name);
        ArgumentNullException.ThrowIfNull(create);
        return new OwnMethod(name, (problem, key) => BilevelMethod.SchemeOf(create.Invoke(problem).Invoke(key)));
    }

    /// <summary>A model as the facade's problem, for a session, a cluster or a report with names. <see cref="Options"/> has the rest of it.</summary>
    /// <param name="model">The model.</param>
    /// <param name="name">What reports call the problem, and what a checkpoint tells it by.</param>
    /// <param name="xNames">A name for each entry of x.</param>
    /// <param name="yNames">A name for each entry of y.</param>
    public static BilevelProblem Problem(Core.Model model, string? name = null, IEnumerable<string>? xNames = null, IEnumerable<string>? yNames = null)
    {
        ArgumentNullException.ThrowIfNull(model);
        var (stated, replier) = (model.Stated, Core.ModelModule.replier(model));
        double[] Reply(Core.Level level, ReadOnlySpan<double> x, ReadOnlySpan<double> y, int seed) => replier.Invoke(new(level, [.. x], [.. y], seed));
        ConstrainedObjective Cost(Core.Level level) => (x, y, seed, constraints) =>
        {
            var reply = Reply(level, x, y, seed);
            reply.AsSpan(1).CopyTo(constraints);
            return reply[0];
        };
        static T[]? Given<T>(T[] each) => each.Length == 0 ? null : each;
        var problem = new BilevelProblem(stated.StartX, stated.StartY)
        {
            XSet = new(stated.XRegion),
            YSet = stated.YBox is { } box ? new(Core.Region.NewWithin(box.Value)) : FeasibleSet.Everywhere,
            XScale = stated.XScale?.Value,
            YScale = stated.YScale?.Value,
            UpperNoise = CoreAdapter.FromCore(stated.UpperNoise),
            LowerNoise = CoreAdapter.FromCore(stated.LowerNoise),
            UpperConstraints = ConstraintsOf(model, Core.Level.Upper),
            LowerConstraints = ConstraintsOf(model, Core.Level.Lower),
            Follower = model.Shape.HasLowerCost ? FollowerKind.Cost : FollowerKind.Solver,
            IsWorstCase = model.Shape.IsWorstCase,
            MaximiseUpper = model.Shape.Maximised.Contains(Core.Level.Upper),
            MaximiseLower = model.Shape.Maximised.Contains(Core.Level.Lower),
            XInteger = Given(model.OfX.Item2),
            YInteger = Given(model.OfY.Item2),
            Ties = model.Shape.TieRule.IsPessimistic ? TieRule.Pessimistic : TieRule.Optimistic,
            TieTolerance = (model.Shape.TieRule as Core.TieRule.Pessimistic)?.tolerance?.Value,
            XLogarithmic = Given(model.OfX.Item3),
            YLogarithmic = Given(model.OfY.Item3),
            Declared = (model.OfX.Item1, model.OfY.Item1),
            XLimits = model.Known,
            Name = name,
            Identity = name ?? "",
            XNames = xNames?.ToArray() ?? Given(Array.ConvertAll(model.OfX.Item1, one => one.Name)),
            YNames = yNames?.ToArray() ?? Given(Array.ConvertAll(model.OfY.Item1, one => one.Name)),
        }.WithConstrainedCosts(Cost(Core.Level.Upper), Cost(Core.Level.Lower));
        return model.Solver is null ? problem : problem.WithSolver((x, y, seed) => Reply(Core.Level.Respond, x, y, seed));
    }

    /// <summary>The options, with the model's target, limit on responses, global search and batch size where they set none.</summary>
    public static SolveOptions Options(Core.Model model, SolveOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(model);
        options ??= new SolveOptions();
        return options with
        {
            Target = options.Target ?? model.Target?.Value,
            MaxResponses = options.MaxResponses ?? (model.MostResponses == long.MaxValue ? null : model.MostResponses),
            Method = options.Method switch
            {
                AutoMethod auto => auto with { Search = model.IsGlobal ? SearchKind.Global : auto.Search, BatchSize = auto.BatchSize == 1 ? model.Shape.BatchSize : auto.BatchSize },
                _ when model.IsGlobal => throw new ArgumentException("The model asks for a global search, which needs the auto method.", nameof(options)),
                var other => other,
            },
        };
    }

    private static Constraints ConstraintsOf(Core.Model model, Core.Level level)
    {
        var all = Core.ModelModule.inOrder(level, model);
        return new(all.Count(one => !one.IsEquality), all.Count(one => one.IsEquality)) { Names = [.. all.Select(one => one.Label?.Value)] };
    }

    private static AsyncConstrainedObjective Awaited(Core.Model model, Core.Level level, AwaitedCost cost)
    {
        var limits = Core.ModelModule.inOrder(level, model);
        return async (x, y, seed, constraints, cancellation) =>
        {
            var value = await FSharpAsync.StartImmediateAsTask(cost.Invoke(x.ToArray()).Invoke(y.ToArray()).Invoke(seed), cancellation).ConfigureAwait(false);
            limits.Select(one => one.Limit.Invoke(x.ToArray()).Invoke(y.ToArray()).Invoke(seed)).ToArray().CopyTo(constraints);
            return value;
        };
    }
}
