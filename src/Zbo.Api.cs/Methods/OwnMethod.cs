using Microsoft.FSharp.Collections;

namespace Zbo;

/// <summary>A method that the caller wrote against the core.</summary>
internal sealed record OwnMethod(string Title, Func<Core.Problem, Core.Key, Core.Scheme<object>> Make) : BilevelMethod
{
    public override string Name => Title;

    internal override Core.Scheme<object> Create(Core.Problem problem, FSharpList<Core.Recalled> earlier, Core.Layout layout, Core.Variables variables, Core.Key key) =>
        OnCostsAlone(own => Make(own, key), problem, layout, variables);

    private protected override IEnumerable<(string Name, object? Value)> Settings() => [];
}
