using System.Globalization;
using System.Text.Json.Serialization;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>A method and its parameters: <see cref="AutoMethod"/>, <see cref="PenaltyMethod"/> or <see cref="HessianMethod"/>.</summary>
[JsonConverter(typeof(MethodJson))]
[StructuredFormatDisplay("{Signature}")]
public abstract record BilevelMethod
{
    private protected BilevelMethod()
    {
    }

    /// <summary>auto, penalty, hessian, or the name of a method of your own.</summary>
    public abstract string Name { get; }

    /// <summary>Which points the method asks for. A checkpoint of another revision goes on from its answer.</summary>
    internal virtual int Revision => 2;

    /// <summary>What a checkpoint compares. Parameters left at their defaults are omitted, so new ones can be added.</summary>
    internal string Signature => Name + string.Concat(Changed().Select(p => string.Create(CultureInfo.InvariantCulture, $" {p.Name}={p.Value}")));

    internal abstract Core.Scheme<object> Create(Core.Problem problem, FSharpList<Core.Recalled> earlier, Core.Layout layout, Core.Variables variables, Core.Key key);

    internal static Core.Scheme<object> SchemeOf<TState>(Core.Method<TState> method) => Core.Scheme.boxed(Core.Scheme.ofMethod(method));

    internal virtual long DefaultBudget(Core.Problem problem, Core.Layout layout, Core.Variables variables) => Core.ProblemModule.defaultBudget(problem);

    private protected abstract IEnumerable<(string Name, object? Value)> Settings();

    /// <summary>The scheme of a method that takes two costs, and nothing else.</summary>
    private protected Core.Scheme<object> OnCostsAlone(Func<Core.Problem, Core.Scheme<object>> create, Core.Problem problem, Core.Layout layout, Core.Variables variables) =>
        Core.LayoutModule.hasConstraints(layout) ? throw new ArgumentException($"The {Name} method cannot handle constraints, since it takes two costs alone. Use the auto method.")
        : Core.LayoutModule.hasSolver(layout) ? throw new ArgumentException($"The {Name} method cannot use the follower's solver. Use the auto method.")
        : Core.VariablesModule.hasIntegers(variables) ? throw new ArgumentException($"The {Name} method cannot handle integers, listed values or choices, since it steps along gradients. Use the auto method.")
        : Core.VariablesModule.isNested(layout, variables) ? throw new ArgumentException($"The {Name} method needs a follower with one smooth answer: no integers, and no pessimistic ties. Use the auto method.")
        : Core.Composed.scaled(FuncConvert.FromFunc(create), layout, problem, variables);

    internal IEnumerable<(string Name, object? Value)> Changed() => Settings().Where(setting => setting.Value is not null);
}

/// <summary>Where <see cref="AutoMethod"/> looks.</summary>
public enum SearchKind
{
    /// <summary>Near the start.</summary>
    Local,

    /// <summary>In the whole box, at both levels. It begins with the local run.</summary>
    Global,
}

/// <summary>The default method. It measures the problem's noise and scales, and needs no tuning. It is local, unless <see cref="Search"/> says otherwise.</summary>
public sealed record AutoMethod : BilevelMethod
{
    /// <summary>The gap that counts as converged, as a share of how far ψ has fallen. By default 1e-8, or 5e-4 with noise.</summary>
    public double? Tolerance { get; init; }

    /// <summary>Where to look. A global search needs finite bounds on every variable.</summary>
    [JsonConverter(typeof(EnumName<SearchKind>))]
    public SearchKind Search { get; init; }

    /// <summary>
    /// With a solver alone or with integers, how many values of ψ are asked for at a time: 1 to 64. Set it to the number of
    /// workers to finish in fewer rounds, for somewhat more calls. It changes the answer, which the number of workers never does.
    /// </summary>
    public int BatchSize { get; init; } = 1;

    internal Core.Goal Goal { get; init; } = Core.Goal.Minimum;

    /// <inheritdoc/>
    public override string Name => "auto";

    internal override int Revision => Core.Auto.Revision + (IsGlobal ? 1000 * Core.Global.Revision : 0);

    internal bool IsGlobal => Search == SearchKind.Global;

    private Core.AutoSettings CoreSettings => new(Goal, CoreAdapter.Option(Tolerance));

    internal override Core.Scheme<object> Create(Core.Problem problem, FSharpList<Core.Recalled> earlier, Core.Layout layout, Core.Variables variables, Core.Key key) =>
        Core.Composed.auto(CoreSettings, IsGlobal, Core.LayoutModule.withBatchSize(BatchSize, layout), problem, earlier, key, variables);

    internal override long DefaultBudget(Core.Problem problem, Core.Layout layout, Core.Variables variables) => Core.Composed.defaultBudget(IsGlobal, layout, problem, variables);

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
        [("Tolerance", Tolerance), ("Goal", Goal.IsMinimum ? null : Goal.IsResponse ? "response" : "hypergradient"), ("Search", IsGlobal ? "global" : null),
            ("BatchSize", BatchSize == 1 ? null : BatchSize)];
}
