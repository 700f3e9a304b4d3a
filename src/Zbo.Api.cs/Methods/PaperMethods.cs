using System.Text.Json.Serialization;
using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Zbo;

/// <summary>Which iterate a paper method answers with.</summary>
public enum AnswerKind
{
    /// <summary>The mean of the latest third to half of the iterates.</summary>
    TailAverage,

    /// <summary>The last iterate.</summary>
    Last,

    /// <summary>The theorems' iterate, drawn with probability proportional to its step.</summary>
    RandomIterate,
}

/// <summary>The parameters that the paper's two methods share.</summary>
public abstract record PaperMethod : BilevelMethod
{
    private static readonly Core.Loops Defaults = Core.Penalty.defaults.Loops;

    private protected PaperMethod()
    {
    }

    /// <summary>The step in x, α. By default 0.1.</summary>
    public Schedule OuterStep { get; init; } = Defaults.OuterStep.Invoke(0);

    /// <summary>The step in y, β. By default 0.01.</summary>
    public Schedule InnerStep { get; init; } = Defaults.InnerStep.Invoke(0);

    /// <summary>The steps in y for each step in x, t. By default 64.</summary>
    public Schedule InnerIterations { get; init; } = Defaults.InnerIterations.Invoke(0);

    /// <summary>The directions in each estimate of the hypergradient, s. By default 100.</summary>
    public Schedule BatchSize { get; init; } = Defaults.BatchSize.Invoke(0);

    /// <summary>The number of steps in x, N. By default the run goes on until another limit.</summary>
    public int? Iterations { get; init; }

    /// <summary>Which iterate is the answer.</summary>
    [JsonConverter(typeof(EnumName<AnswerKind>))]
    public AnswerKind Answer { get; init; }

    private protected Core.Loops Loops => new(
        OuterStep.Real,
        InnerStep.Real,
        InnerIterations.Counts,
        BatchSize.Counts,
        CoreAdapter.Option(Iterations),
        Answer switch
        {
            AnswerKind.Last => Core.Output.Last,
            AnswerKind.RandomIterate => Core.Output.RandomIterate,
            _ => Core.Output.TailAverage,
        });

    internal PaperMethod Following(Core.Loops loops) => this with
    {
        OuterStep = loops.OuterStep.Invoke(0),
        InnerStep = loops.InnerStep.Invoke(0),
        InnerIterations = loops.InnerIterations.Invoke(0),
        BatchSize = loops.BatchSize.Invoke(0),
        Iterations = loops.Iterations?.Value,
        Answer = loops.Output.IsRandomIterate ? AnswerKind.RandomIterate : AnswerKind.TailAverage,
    };

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
    [
        ("OuterStep", OuterStep), ("InnerStep", InnerStep), ("InnerIterations", InnerIterations),
        ("BatchSize", BatchSize), ("Iterations", Iterations), ("Answer", Answer),
    ];

    internal sealed override Core.Scheme<object> Create(Core.Problem problem, FSharpList<Core.Recalled> earlier, Core.Layout layout, Core.Variables variables, Core.Key key) =>
        OnCostsAlone(own => Create(own, key), problem, layout, variables);

    private protected abstract Core.Scheme<object> Create(Core.Problem problem, Core.Key key);
}

/// <summary>The paper's Algorithm 3: first differences only, and O((n + m)/ε²) evaluations. Its steps must suit the problem.</summary>
public sealed record PenaltyMethod : PaperMethod
{
    /// <summary>The weight of the follower's cost, λ. By default 100.</summary>
    public double Penalty { get; init; } = Core.Penalty.defaults.Penalty;

    /// <summary>The radius of probes in x, η. By default 1e-5, which is too small for noise that no seed replays.</summary>
    public double RadiusX { get; init; } = Core.Penalty.defaults.RadiusX;

    /// <summary>The radius of probes in y, μ. By default 1e-5.</summary>
    public double RadiusY { get; init; } = Core.Penalty.defaults.RadiusY;

    /// <inheritdoc/>
    public override string Name => "penalty";

    private protected override Core.Scheme<object> Create(Core.Problem problem, Core.Key key) =>
        SchemeOf(Core.Penalty.create(new Core.PenaltySettings(Loops, Penalty, RadiusX, RadiusY), problem, key));

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
        [.. base.Settings(), ("Penalty", Penalty), ("RadiusX", RadiusX), ("RadiusY", RadiusY)];
}

/// <summary>The paper's Algorithm 2: second differences, with Algorithm 1 for the inverse Hessian. Its steps must suit the problem.</summary>
public sealed record HessianMethod : PaperMethod
{
    private static readonly Core.HessianSettings Defaults = Core.Hessian.defaults;

    /// <summary>The paper's baseline: a batch of one, 64 inner steps and an outer step of 0.001.</summary>
    public static HessianMethod Zdsbaf { get; } = (HessianMethod)new HessianMethod().Following(Core.Hessian.zdsbaf.Loops);

    /// <summary>Algorithm 1's step, γ. By default 1e-4.</summary>
    public Schedule InverseStep { get; init; } = Defaults.InverseStep.Invoke(0);

    /// <summary>Algorithm 1's length, T. By default 256.</summary>
    public Schedule InverseIterations { get; init; } = Defaults.InverseIterations.Invoke(0);

    /// <summary>The radius of the leader's probes in x, η₁. By default 1e-5.</summary>
    public double UpperRadiusX { get; init; } = Defaults.UpperRadii.Item1;

    /// <summary>The radius of the leader's probes in y, μ₁. By default 1e-5.</summary>
    public double UpperRadiusY { get; init; } = Defaults.UpperRadii.Item2;

    /// <summary>The radius of the follower's probes in x, η₂. By default 1e-4.</summary>
    public double LowerRadiusX { get; init; } = Defaults.LowerRadii.Item1;

    /// <summary>The radius of the follower's probes in y, μ₂. By default 1e-4.</summary>
    public double LowerRadiusY { get; init; } = Defaults.LowerRadii.Item2;

    /// <inheritdoc/>
    public override string Name => "hessian";

    private protected override Core.Scheme<object> Create(Core.Problem problem, Core.Key key)
    {
        var settings = new Core.HessianSettings(
            Loops, InverseStep.Real, InverseIterations.Counts, Tuple.Create(UpperRadiusX, UpperRadiusY), Tuple.Create(LowerRadiusX, LowerRadiusY));
        return SchemeOf(Core.Hessian.create(settings, problem, key));
    }

    private protected override IEnumerable<(string Name, object? Value)> Settings() =>
    [
        .. base.Settings(), ("InverseStep", InverseStep), ("InverseIterations", InverseIterations),
        ("UpperRadiusX", UpperRadiusX), ("UpperRadiusY", UpperRadiusY), ("LowerRadiusX", LowerRadiusX), ("LowerRadiusY", LowerRadiusY),
    ];
}
