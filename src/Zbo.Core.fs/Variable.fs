namespace Zbo.Core

/// What a variable may be.
type internal Kind =
    | Real
    | Integer

/// One entry of x or of y, in the caller's units. An integer's bounds are whole.
type internal Variable = { Takes: Kind; Origin: float; Least: float; Most: float; IsLogarithmic: bool }

/// The values of a variable, and the coordinates in which it is searched.
[<RequireQualifiedAccess>]
module internal Variable =
    /// Real variables on linear scales.
    let reals (start: float[]) (box: Box option) : Variable[] =
        let bounds = box |> Option.defaultWith (fun () -> Box.unbounded start.Length)
        Array.map3
            (fun at low high -> { Takes = Real; Origin = at; Least = low; Most = high; IsLogarithmic = false })
            start
            bounds.Min
            bounds.Max

    let asInteger (variable: Variable) : Variable = {
        variable with
            Takes = Integer
            Least = ceil variable.Least
            Most = floor variable.Most
    }

    let box (variables: Variable[]) : Box = { Min = Array.map _.Least variables; Max = Array.map _.Most variables }

    /// The nearest value that the variable takes. Adding 0 turns −0 into 0.
    let nearest (variable: Variable) (value: float) : float =
        max variable.Least (min variable.Most (if variable.Takes.IsInteger then round value else value))
        + 0.0

    /// A value as a search sees it: on a log scale, the logarithm of its ratio to the start.
    let coordinate (variable: Variable) (value: float) : float =
        if variable.IsLogarithmic then log (value / variable.Origin) else value

    /// The way back, to a value that the variable takes. The start and the bounds come out exact.
    let value (variable: Variable) : float -> float =
        let low, high = coordinate variable variable.Least, coordinate variable variable.Most
        fun at ->
            if at <= low then variable.Least
            elif at >= high then variable.Most
            else nearest variable (if variable.IsLogarithmic then variable.Origin * exp at else at)
