namespace Zbo.Core

open System

/// A parameter as a function of the outer iteration, counted from 0.
type Schedule<'T> = int -> 'T

/// Common schedules.
[<RequireQualifiedAccess>]
module Schedule =
    /// The same value at every iteration.
    let constant (value: 'T) : Schedule<'T> = fun _ -> value

    /// first·(k + 1)^exponent: a negative exponent decays, a positive one grows.
    let power (first: float) (exponent: float) : Schedule<float> =
        fun k -> first * float (k + 1) ** exponent

    /// A real schedule rounded up, for lengths and batch sizes.
    let counts (schedule: Schedule<float>) (iteration: int) : int =
        schedule iteration |> ceil |> min 1e8 |> int

    let internal positive (name: string) (value: float) : float =
        if value > 0.0 && value < infinity then
            value
        else
            invalidArg name (FormattableString.Invariant $"{name} is {value}, but must be positive and finite.")

    let internal count (name: string) (value: int) : int =
        if value >= 1 && value <= 100_000_000 then
            value
        else
            invalidArg name $"{name} is {value}, but must be from 1 to 100,000,000."
