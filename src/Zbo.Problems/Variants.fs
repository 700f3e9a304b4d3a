namespace Zbo.Problems

open System
open System.Globalization
open System.Runtime.CompilerServices
open System.Threading
open Zbo.Core

/// The same problem as a less tidy black box would give it. The relative gap of an answer is unchanged.
[<AbstractClass; Sealed; Extension>]
type Variants =
    static member private Disturb(ready: ReadyProblem, note: string, disturb: Level -> Cost -> Cost) : ReadyProblem =
        let plain = ready.Definition
        let disturbed = {
            plain with
                Title = $"{plain.Title}, {note}"
                UpperCost = Definition.objective (disturb Upper (Definition.cost plain.UpperCost))
                LowerCost = Definition.objective (disturb Lower (Definition.cost plain.LowerCost))
                Least = Some ready.Least
        }
        if isNull ready.Problem.Upper then
            invalidArg (nameof ready) "A variant needs a problem with two plain costs."
        ReadyProblem(disturbed, ready.Given |> Option.map _.WithCosts(disturbed.UpperCost, disturbed.LowerCost))

    /// Keys that no seed replays: the nth call gets the nth, so a run on one thread can still be repeated.
    static member private Stream(seed: int) : unit -> Key =
        let calls = ref 0
        fun () -> Key.child (Interlocked.Increment &calls.contents) (Key.ofSeed seed)

    /// Each seed tilts both costs, adding noise of this standard deviation to the value and to every entry of the gradient.
    [<Extension>]
    static member WithSeededNoise(ready: ReadyProblem, spread: float) : ReadyProblem =
        let tilted (level: Level) (cost: Cost) (x: float[]) (y: float[]) (seed: int) =
            let key (index: int) =
                Key.ofSeed seed |> Key.child (if level.IsUpper then 0 else 1) |> Key.child index
            let tilt =
                Vec.dot x (Gaussian.direction x.Length (key 0)) + Vec.dot y (Gaussian.direction y.Length (key 1))
            cost x y seed + spread * (tilt + (Gaussian.direction 1 (key 2))[0])
        Variants.Disturb(ready, "seeded noise", tilted)

    /// Every call adds Gaussian noise of this standard deviation.
    [<Extension>]
    static member WithFreshNoise(ready: ReadyProblem, deviation: float, seed: int) : ReadyProblem =
        let next = Variants.Stream seed
        Variants.Disturb(
            ready,
            "fresh noise",
            fun _ cost x y s -> cost x y s + deviation * (Gaussian.direction 1 (next ()))[0]
        )

    /// Every call multiplies the value by 1 plus Gaussian noise of this standard deviation.
    [<Extension>]
    static member WithMultiplyingNoise(ready: ReadyProblem, deviation: float, seed: int) : ReadyProblem =
        let next = Variants.Stream seed
        Variants.Disturb(
            ready,
            "multiplying noise",
            fun _ cost x y s -> cost x y s * (1.0 + deviation * (Gaussian.direction 1 (next ()))[0])
        )

    /// Values as if printed to this many significant digits.
    [<Extension>]
    static member Rounded(ready: ReadyProblem, digits: int) : ReadyProblem =
        let printed (value: float) =
            Double.Parse(value.ToString($"E{digits - 1}", CultureInfo.InvariantCulture), CultureInfo.InvariantCulture)
        Variants.Disturb(ready, $"{digits} digits", fun _ cost x y s -> printed (cost x y s))

    /// This share of the calls, chosen at random, returns NaN.
    [<Extension>]
    static member WithFailures(ready: ReadyProblem, share: float, seed: int) : ReadyProblem =
        let next = Variants.Stream seed
        Variants.Disturb(
            ready,
            "failures",
            fun _ cost x y s -> if Key.uniform (next ()) < share then nan else cost x y s
        )

    /// Both costs become factor·cost + offset, for a positive factor. Psi stays in the old units.
    [<Extension>]
    static member WithCostUnits(ready: ReadyProblem, factor: float, offset: float) : ReadyProblem =
        Variants.Disturb(ready, "other cost units", fun _ cost x y s -> factor * cost x y s + offset)

    /// Each variable is measured in a random unit within this many powers of ten. With `hinted`, its origin moves too,
    /// so that the start shows the unit; without, the start says nothing.
    [<Extension>]
    static member WithVariableUnits(ready: ReadyProblem, decades: float, hinted: bool, seed: int) : ReadyProblem =
        if ready.Given.IsSome then
            invalidArg (nameof ready) "Only a generated problem can be given other units for its variables."
        let plain, shift = ready.Definition, (if hinted then 1.0 else 0.0)
        let units (index: int) (size: int) =
            Array.init size (fun i ->
                10.0 ** (decades * (2.0 * Key.uniform (Key.ofSeed seed |> Key.child index |> Key.child i) - 1.0)))
        let u, v = units 0 plain.Stated.StartX.Length, units 1 plain.Stated.StartY.Length
        let into (unit: float[]) (old: float[]) =
            Array.map2 (fun unit value -> unit * (value + shift)) unit old
        let back (unit: float[]) (given: float[]) =
            Array.map2 (fun unit value -> value / unit - shift) unit given
        let box (unit: float[]) (old: Box) = { Min = into unit old.Min; Max = into unit old.Max }
        let convert (objective: Zbo.Objective) =
            Definition.objective (fun x y s -> Definition.cost objective (back u x) (back v y) s)
        ReadyProblem {
            Title = plain.Title + (if hinted then ", other units" else ", hidden units")
            Stated = {
                Problem.from (into u plain.Stated.StartX) (into v plain.Stated.StartY) with
                    XRegion = Region.box plain.Stated.XRegion |> Option.fold (fun _ old -> Within(box u old)) Everywhere
                    YBox = plain.Stated.YBox |> Option.map (box v)
            }
            UpperCost = convert plain.UpperCost
            LowerCost = convert plain.LowerCost
            Response = back u >> plain.Response >> into v
            Psi = back u >> plain.Psi
            Gradient = fun x -> Array.map2 (/) (plain.Gradient(back u x)) u
            Least = Some ready.Least
        }
