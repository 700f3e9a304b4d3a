namespace Zbo.Core

open System

/// Which variables are integers, and which are on a log scale. An empty array means none.
type internal Variables = { Integers: bool[]; LogarithmicX: bool[]; LogarithmicY: bool[] }

/// Saying what kind each variable is, and making the scheme that keeps to that.
[<RequireQualifiedAccess>]
module internal Variables =
    /// Continuous variables on linear scales.
    let plain: Variables = { Integers = [||]; LogarithmicX = [||]; LogarithmicY = [||] }

    /// Whether each entry of x is an integer.
    let withIntegers (flags: bool[]) (variables: Variables) : Variables = { variables with Integers = Array.copy flags }

    /// Whether each of a level's variables is searched on a log scale.
    let withLogarithms (level: Level) (flags: bool[]) (variables: Variables) : Variables =
        Level.requireCost "A log scale" level
        if level.IsUpper then
            { variables with LogarithmicX = Array.copy flags }
        else
            { variables with LogarithmicY = Array.copy flags }

    /// Whether any entry of x is an integer.
    let hasIntegers (variables: Variables) : bool = Array.contains true variables.Integers

    /// The x nearest to this one that lies in the region and has whole numbers for its integers.
    let nearest (region: Region) (variables: Variables) (x: float[]) : float[] =
        let box = Region.box region |> Option.defaultValue (Box.unbounded x.Length)
        let whole (i: int) (entry: float) =
            if i < variables.Integers.Length && variables.Integers[i] then
                max (ceil box.Min[i]) (min (floor box.Max[i]) (round entry))
            else
                entry
        Region.project region x |> Array.mapi whole

    let private refuse (isWrong: bool) (message: string) : unit =
        if isWrong then
            raise (ArgumentException message)

    /// Throws an ArgumentException that names the first variable which cannot be of its kind.
    let check (layout: Layout) (problem: Problem) (variables: Variables) : unit =
        let each (what: string) (name: string) (flags: bool[]) (start: float[]) (need: string) (holds: int -> bool) =
            refuse
                (flags.Length > 0 && flags.Length <> start.Length)
                $"The list of which entries of {name} are {what} has {flags.Length} entries, but {name} has {start.Length}."
            for i in Dense.indicesOf flags |> Array.filter (holds >> not) do
                refuse true $"{name}[{i}] is {what}, so it needs {need}."
        let x, y, isPositive =
            problem.StartX, problem.StartY, fun box i -> box |> Option.exists (fun own -> own.Min[i] > 0.0)
        each "logarithmic" "x" variables.LogarithmicX x "a min above 0" (isPositive (Region.box problem.XRegion))
        each "logarithmic" "y" variables.LogarithmicY y "a min above 0" (isPositive problem.YBox)
        each "integer" "x" variables.Integers x "a whole number below 1e15 as its start" (fun i ->
            Double.IsInteger x[i] && abs x[i] < 1e15)
        if hasIntegers variables then
            let size = x.Length + (if layout.HasLowerCost then y.Length else 0)
            refuse
                (not (problem.XRegion.IsEverywhere || problem.XRegion.IsWithin))
                "Integers take bounds, and no other set. State that set as constraints of the leader."
            refuse
                (size > Layout.MostVariables)
                $"A problem with integers may have {Layout.MostVariables} variables, and this has {size}. A solver alone leaves those of y uncounted."

    let private filled (size: int) (flags: bool[]) : bool[] =
        if flags.Length = 0 then Array.create size false else flags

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
        let n, m = problem.StartX.Length, problem.StartY.Length
        let inX =
            Array.map2
                (fun isLog isInteger -> isLog && not isInteger)
                (filled n variables.LogarithmicX)
                (filled n variables.Integers)
        let inY = filled m (if layout.HasLowerCost then variables.LogarithmicY else [||])
        let own =
            if Array.contains true inX || Array.contains true inY then
                Logarithms.scheme (inX, inY) create problem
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
        let searching (isGlobal: bool) (given: Problem) (key: Key) =
            let isWanted = isGlobal || layout.IsWorstCase
            let isAnswering = settings.Goal.IsResponse
            // The follower's best answer in its whole box is what a search finds with x held.
            let isHeld = isAnswering && isWanted && ZeroSum.fits (Auto.context settings layout given key)
            let aim, own = if isHeld then Auto.defaults, Problem.held given else settings, given
            if isGlobal && (isHeld || not isAnswering) then
                Global.scheme aim layout own key
            else
                Exchange.orAuto (Auto.context aim layout own key)
        let onLattice (own: Problem) =
            let integers = variables.Integers
            let lattice =
                Lattice.create (integers, Array.map2 (&&) integers (filled integers.Length variables.LogarithmicX)) own
            refuse settings.Goal.IsHypergradient "ψ has no gradient along an integer."
            if settings.Goal.IsResponse then
                searching isGlobal (Lattice.held lattice (own.StartX, own.StartY) own) key
            else
                Auto.context settings layout own key
                |> Integers.scheme (lattice, isGlobal) (searching (isGlobal && layout.HasLowerCost))
        scaled
            (if hasIntegers variables then onLattice else (fun own -> searching isGlobal own key))
            layout
            problem
            variables
