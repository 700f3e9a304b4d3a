namespace Zbo.Core

/// Steps that a failed evaluation can cut short.
[<RequireQualifiedAccess>]
module internal Attempt =
    let bind (next: 'T -> Ask<'U option>) (attempt: Ask<'T option>) : Ask<'U option> =
        attempt |> Ask.bind (Option.map next >> Option.defaultValue (Done None))

    let map (change: 'T -> 'U) (attempt: Ask<'T option>) : Ask<'U option> = Ask.map (Option.map change) attempt

    let both (first: Ask<'T option>) (second: Ask<'U option>) : Ask<('T * 'U) option> =
        Ask.both first second |> Ask.map (fun (a, b) -> Option.map2 (fun a b -> a, b) a b)

    let all (attempts: Ask<'T option>[]) : Ask<'T[] option> =
        Ask.all attempts
        |> Ask.map (fun found -> if Array.forall Option.isSome found then Some(Array.choose id found) else None)

    /// The result, with the number of evaluations that were asked for.
    let counted (attempt: Ask<'T option>) : Ask<('T * float) option> =
        Ask.counted attempt
        |> Ask.map (fun (found, spent) -> found |> Option.map (fun result -> result, float spent))

    let finite (value: float) : float option =
        if System.Double.IsFinite value then Some value else None

/// `attempt { ... }` is `ask { ... }` that ends with None as soon as a part of it does.
type internal AttemptBuilder() =
    member _.Return(result: 'T) : Ask<'T option> = Done(Some result)
    member _.ReturnFrom(attempt: Ask<'T option>) : Ask<'T option> = attempt
    member _.Bind(attempt: Ask<'T option>, next: 'T -> Ask<'U option>) : Ask<'U option> = Attempt.bind next attempt
    member _.MergeSources(first: Ask<'T option>, second: Ask<'U option>) : Ask<('T * 'U) option> =
        Attempt.both first second

[<AutoOpen>]
module internal AttemptExpression =
    let attempt: AttemptBuilder = AttemptBuilder()

    /// An ask that cannot fail, inside an attempt.
    let surely (ask: Ask<'T>) : Ask<'T option> = Ask.map Some ask
