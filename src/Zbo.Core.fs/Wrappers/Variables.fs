namespace Zbo.Core

open System

/// The variables of both levels. Where all of a level's are real and on linear scales they are left out, since there may
/// be millions.
type internal Variables = { Leaders: Variable[]; Followers: Variable[] }

/// Saying what kind each variable is, and making the scheme that keeps to that.
[<RequireQualifiedAccess>]
module internal Variables =
    let plain: Variables = { Leaders = [||]; Followers = [||] }

    let private refuse (isWrong: bool) (message: string) : unit =
        if isWrong then
            raise (ArgumentException message)

    /// A level's variables from the caller's flags, of which an empty array means none.
    let private ofFlags
        (name: string)
        (start: float[], box: Box option)
        (integers: bool[], logarithmic: bool[])
        : Variable[] =
        for what, flags in [ "logarithmic", logarithmic; "integer", integers ] do
            refuse
                (flags.Length > 0 && flags.Length <> start.Length)
                $"The list of which entries of {name} are {what} has {flags.Length} entries, but {name} has {start.Length}."
        let stated (i: int) (real: Variable) =
            let isInteger, isLogarithmic =
                Array.tryItem i integers = Some true, Array.tryItem i logarithmic = Some true
            refuse (isLogarithmic && not (real.Least > 0.0)) $"{name}[{i}] is logarithmic, so it needs a min above 0."
            refuse
                (isInteger && not (Digits.isWhole real.Origin))
                $"{name}[{i}] is integer, so it needs a whole number below 1e15 as its start."
            {
                (if isInteger then Variable.asInteger real else real) with
                    IsLogarithmic = isLogarithmic
            }
        if Array.contains true integers || Array.contains true logarithmic then
            Array.mapi stated (Variable.reals start box)
        else
            [||]

    /// Throws an ArgumentException that names the first variable which cannot be of its kind.
    let create (problem: Problem) (integers: bool[], logarithmicX: bool[], logarithmicY: bool[]) : Variables = {
        Leaders = ofFlags "x" (problem.StartX, Region.box problem.XRegion) (integers, logarithmicX)
        Followers = ofFlags "y" (problem.StartY, problem.YBox) ([||], logarithmicY)
    }

    let hasIntegers (variables: Variables) : bool =
        Array.exists _.Takes.IsInteger variables.Leaders

    /// The x nearest to this one that lies in the region and has whole numbers for its integers.
    let nearest (region: Region) (variables: Variables) (x: float[]) : float[] =
        Region.project region x
        |> if hasIntegers variables then Array.map2 Variable.nearest variables.Leaders else id

    /// Throws an ArgumentException if the problem cannot have integers.
    let check (layout: Layout) (problem: Problem) (variables: Variables) : unit =
        if hasIntegers variables then
            let size = problem.StartX.Length + (if layout.HasLowerCost then problem.StartY.Length else 0)
            refuse
                (not (problem.XRegion.IsEverywhere || problem.XRegion.IsWithin))
                "Integers take bounds, and no other set. State that set as constraints of the leader."
            refuse
                (size > Layout.MostVariables)
                $"A problem with integers may have {Layout.MostVariables} variables, and this has {size}. A solver alone leaves those of y uncounted."

    /// The scheme that `create` makes, on the log scales and with one cost if the layout has one. An integer keeps its
    /// own values, and a solver's y is data.
    let scaled
        (create: Problem -> Scheme<obj>)
        (layout: Layout)
        (problem: Problem)
        (variables: Variables)
        : Scheme<obj> =
        Problem.check problem
        check layout problem variables
        let ofX =
            variables.Leaders
            |> Array.map (fun one -> { one with IsLogarithmic = one.IsLogarithmic && one.Takes.IsReal })
        let ofY = if layout.HasLowerCost then variables.Followers else [||]
        let filled (some: Variable[]) (start: float[]) (box: Box option) =
            if some.Length > 0 then some else Variable.reals start box
        let own =
            if Array.append ofX ofY |> Array.exists _.IsLogarithmic then
                Logarithms.scheme
                    (filled ofX problem.StartX (Region.box problem.XRegion), filled ofY problem.StartY problem.YBox)
                    create
                    problem
            else
                create problem
        if layout.IsWorstCase then OneCost.scheme own else own

    /// The budget of a run that was given none. One that searches a whole box gets the global search's.
    let defaultBudget (isGlobal: bool) (layout: Layout) (problem: Problem) : int64 =
        let context = Context.create (Goal.Minimum, None) layout problem (Key.ofSeed 0)
        if isGlobal || (layout.IsWorstCase && ZeroSum.fits context) then
            Global.defaultBudget problem
        else
            Problem.defaultBudget problem

    /// Auto or the global search, for variables of any kind.
    let auto
        (settings: AutoSettings)
        (isGlobal: bool)
        (layout: Layout)
        (problem: Problem)
        (key: Key)
        (variables: Variables)
        : Scheme<obj> =
        let searching (isGlobal: bool) (role: Role) (given: Problem) (key: Key) =
            let isWanted = isGlobal || layout.IsWorstCase
            let isAnswering = settings.Goal.IsResponse
            // The follower's best answer in its whole box is what a search finds with x held.
            let isHeld = isAnswering && isWanted && ZeroSum.fits (Auto.context settings layout given key)
            let aim, own = if isHeld then Auto.defaults, Problem.held given else settings, given
            if isGlobal && (isHeld || not isAnswering) then
                Global.scheme aim layout own key
            else
                Exchange.orAuto { Auto.context aim layout own key with Role = role }
        let onLattice (own: Problem) =
            // The real variables are on their log scales already.
            let lattice =
                Variable.reals own.StartX (Region.box own.XRegion)
                |> Array.map2 (fun stated scaled -> if stated.Takes.IsInteger then stated else scaled) variables.Leaders
            refuse settings.Goal.IsHypergradient "ψ has no gradient along an integer."
            if settings.Goal.IsResponse then
                searching isGlobal Whole (Lattice.held lattice (own.StartX, own.StartY) own) key
            else
                Auto.context settings layout own key
                |> Integers.scheme (lattice, isGlobal) (searching (isGlobal && layout.HasLowerCost))
        scaled
            (if hasIntegers variables then onLattice else (fun own -> searching isGlobal Whole own key))
            layout
            problem
            variables
